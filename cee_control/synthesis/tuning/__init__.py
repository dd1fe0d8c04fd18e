"""Local optimisation of one controller of a given form and order."""
