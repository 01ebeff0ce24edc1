"""Models of propagation, and their taps in time."""
