"""The one problem that every design states, its closed loops, and their measurement."""
