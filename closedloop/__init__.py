"""Closed-loop acoustic stimulation of sleep."""

__version__ = "0.1.0"
