"""OTFS: its grid, modulator and link, and the frames that suit a channel."""
