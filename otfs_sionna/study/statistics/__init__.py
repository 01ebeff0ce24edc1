"""Intervals, crossings and strata. Nothing here imports TensorFlow."""
