"""The public design calls: each reads its input, states a problem and picks a route."""
