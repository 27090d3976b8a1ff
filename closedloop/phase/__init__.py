"""Slow-oscillation detectors."""
