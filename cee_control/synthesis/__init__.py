"""From a problem to candidate controllers, by routes that stand side by side."""
