"""Scenarios, sweeps, result files, plots and benchmarks."""
