"""The engine: plain computation, with no clock, thread or file."""
