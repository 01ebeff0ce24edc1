"""Finding the frame."""
