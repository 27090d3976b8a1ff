"""Drivers of the engine: live threads and simulation."""
