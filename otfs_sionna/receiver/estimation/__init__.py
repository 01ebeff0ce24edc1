"""Estimating and tracking the channel."""
