"""A monostatic radar on any sent signal. Nothing here knows a waveform."""
