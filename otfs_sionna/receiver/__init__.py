"""Synchronization, estimation and detection. Nothing here may see the true channel."""
