"""Benchmarks. Each is run as ``python -m benchmarks.<topic> [--quick]`` and writes its own page of the docs."""
