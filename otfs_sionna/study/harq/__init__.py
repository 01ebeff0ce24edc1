"""Throughput with retransmissions and link adaptation."""
