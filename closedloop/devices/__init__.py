"""LSL, the sound card and the synthetic sleeper."""
