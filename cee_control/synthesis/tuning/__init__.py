"""Local search at a fixed order, and for fewer states."""
