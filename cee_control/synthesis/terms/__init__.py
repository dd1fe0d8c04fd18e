"""The kinds of requirement: ratios to a bound, their derivatives, and the exact check."""
