"""Solvers, smoothers and transforms. Knows nothing of OTFS."""
