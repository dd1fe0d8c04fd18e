"""Covariance lags and records, turned into interpolation problems."""
