"""From a plant and what the loop must do to a verified controller."""
