"""A synthetic nation with known truth, and studies on it."""
