"""The pilots of a grid of symbols."""
