"""The route of the paper: conditions on S, the CEE, and the controller divided out of it."""
