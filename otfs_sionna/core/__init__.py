"""The base layer, values, checks, random streams and tensor helpers."""
