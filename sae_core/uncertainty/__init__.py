"""Mean squared prediction errors, lack of fit and bounds for zero cells."""
