"""Tables, Plotly figures and exports."""
