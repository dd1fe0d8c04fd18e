"""Array-level linear systems and input checks, shared by every other package."""
