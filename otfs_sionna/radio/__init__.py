"""Bursts for a real radio, and recordings from one. All but the receivers is NumPy and SciPy."""
