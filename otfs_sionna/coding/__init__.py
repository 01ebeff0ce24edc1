"""A frame's channel code, and the fast LDPC decoder."""
