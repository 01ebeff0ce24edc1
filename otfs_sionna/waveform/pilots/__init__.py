"""The pilots of an OTFS frame."""
