"""Benchmarks of relationship pricing: `python -m benchmarks.pricing`."""
