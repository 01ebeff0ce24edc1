"""The rounds that join estimation, detection and decoding."""
