"""AFDM, and OCDM as its special case."""
