"""The one search, and what each kind of problem gives it to start from."""
