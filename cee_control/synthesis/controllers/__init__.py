"""The forms that a controller may have: parameters, their map to K, and its derivative."""
