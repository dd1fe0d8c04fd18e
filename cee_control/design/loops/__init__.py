"""Closed loops: their specs, peaks, verification and report."""
