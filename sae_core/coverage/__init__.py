"""The Section 203 rules and the probability of coverage."""
