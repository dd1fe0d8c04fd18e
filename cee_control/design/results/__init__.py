"""Verified controllers, and what users hold of them."""
