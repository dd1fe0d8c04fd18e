"""A shaping filter for a given spectral density."""
