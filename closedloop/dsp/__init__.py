"""Buffers, stateful filters and montages."""
