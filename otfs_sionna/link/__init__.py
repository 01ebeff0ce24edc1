"""End-to-end links for `sim_ber`."""
