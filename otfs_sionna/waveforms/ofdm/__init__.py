"""The OFDM baselines: their frames, statistics and receivers."""
