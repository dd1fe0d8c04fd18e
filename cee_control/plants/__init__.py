"""Reading plants and weights: their roots, directions and limits."""
