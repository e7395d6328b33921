"""Measurements beside their baselines. Run `python -m benchmarks --help`."""
