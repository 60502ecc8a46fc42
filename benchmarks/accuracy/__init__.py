"""Keepworth against its rivals, out of time: `python -m benchmarks.accuracy`."""
