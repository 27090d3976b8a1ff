"""Statistics of finished sessions."""
