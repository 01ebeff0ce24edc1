"""A link as plain numbers, and the objects that those stand for."""
