"""From the modulator to the receiver: drawing, applying, and the truth."""
