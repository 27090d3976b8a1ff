"""Real parts for tests and benchmarks to plug into."""
