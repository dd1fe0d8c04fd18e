"""Drawing of results. Loaded on first use."""
