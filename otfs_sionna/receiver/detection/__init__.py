"""From a frame and its channel to symbols."""
