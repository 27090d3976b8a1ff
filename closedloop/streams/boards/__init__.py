"""Publish a BrainFlow board as an LSL stream."""
