"""The search of a set of plants for its worst cases, with the controller given."""
