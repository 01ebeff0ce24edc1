"""Scenarios, sweeps, comparisons and result files."""
