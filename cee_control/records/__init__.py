"""Records as people hold them: reading them, and handing results back in the same form."""
