"""What all waveforms share: frames, grids of symbols, guards and pilots."""
