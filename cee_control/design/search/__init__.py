"""Choosing the parameters of a design: a first solution, tuning, and order reduction."""
