"""The user's arguments, checked and put in the package's own terms."""
