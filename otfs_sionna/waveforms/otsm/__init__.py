"""OTSM."""
