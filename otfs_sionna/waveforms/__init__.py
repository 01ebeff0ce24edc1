"""The waveforms. Each is a module that `core.names.WAVEFORMS` lists."""
