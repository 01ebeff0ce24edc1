"""Sionna's 5G LDPC decoder, for every code that its encoder makes."""

from typing import Any

from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder


def ldpc_decoder(encoder: LDPC5GEncoder, **options: Any) -> LDPC5GDecoder:
    # With no parity bit punctured, Sionna would prune the whole matrix instead of none of it.
    punctured = encoder.n_ldpc - (encoder.k_ldpc - encoder.k) - encoder.n - 2 * encoder.z
    return LDPC5GDecoder(encoder, prune_pcm=bool(punctured > 0), **options)
