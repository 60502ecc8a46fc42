"""Time and memory against the floor: `python -m benchmarks.speed`."""
