"""Base layer, argument checks and linear algebra. Knows nothing of OTFS."""
