"""A simulated news publisher, for the demo, the sample, the tests and the benchmarks."""

from keepworth.simulate.export import simulate_export

__all__ = ["simulate_export"]
