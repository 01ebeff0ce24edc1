"""OTFS: its modulator and its link."""
