"""The public design calls: read the input, state a problem, pick a route, verify, return."""
