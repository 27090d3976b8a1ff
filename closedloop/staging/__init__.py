"""Sleep stagers."""
