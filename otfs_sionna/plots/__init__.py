"""Plots. Each function returns its axes, and needs no screen."""
