"""The OTFS frame: grid, pilot, modulator and demodulator."""
