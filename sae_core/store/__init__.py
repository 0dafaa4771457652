"""The DuckDB store of datasets and finished runs."""
