"""Fit the published kinds of stager."""
