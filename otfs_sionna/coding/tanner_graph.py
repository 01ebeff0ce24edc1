"""The Tanner graph of a rate-matched 5G LDPC code, as dense tables of indices."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from sionna.phy.fec.ldpc import LDPC5GEncoder


class TannerGraph(NamedTuple):
    """Checks and bits are grouped by degree, so that no list of edges is ragged.

    The edges are numbered group by group, in the order of `check_bits`.
    """

    check_bits: list[np.ndarray]  #: for each group, `[degree, checks]`: the bit at each edge
    bit_edges: list[np.ndarray]  #: for each group, `[degree, bits]`: the edges of each bit
    inputs: np.ndarray  #: `[bits]`, each one's place in the sent codeword; n if it is punctured
    info_bits: np.ndarray  #: `[k]`, which bit each information bit is
    sent_bits: np.ndarray  #: `[n]`, and which each sent one

    @property
    def num_edges(self) -> int:
        return sum(group.size for group in self.check_bits)

    @property
    def sent_degrees(self) -> np.ndarray:
        degrees = [np.full(group.shape[1], len(group)) for group in self.bit_edges]
        return np.concatenate(degrees)[self.sent_bits]


def _by_degree(matrix: csr_matrix) -> tuple[list[np.ndarray], np.ndarray]:
    """By degree, the `[degree, rows]` places in `matrix.indices`; and the rows in that order."""
    degrees = np.diff(matrix.indptr)
    rows = [np.flatnonzero(degrees == degree) for degree in np.unique(degrees)]
    places = [matrix.indptr[same] + np.arange(degrees[same[0]])[:, None] for same in rows]
    return places, np.concatenate(rows)


def tanner_graph(encoder: LDPC5GEncoder, length: int | None = None) -> TannerGraph:
    """Without the filler bits, which are known, nor the checks whose own parity bit is not sent.

    `length` takes the place of the encoder's n.
    """
    k, n, z = encoder.k, length or encoder.n, encoder.z
    columns = np.r_[:k, encoder.k_ldpc : encoder.n_ldpc]
    # Past the first 4·z checks, each has a parity bit that no other check has.
    num_checks = max(2 * z + n - k, 4 * z)
    checks = csr_matrix(encoder.pcm[:num_checks][:, columns[: k + num_checks]])
    places, _ = _by_degree(checks)
    edge_bits = np.concatenate([checks.indices[group].ravel() for group in places])
    edges = np.arange(len(edge_bits))
    bits = csr_matrix((np.ones(len(edges)), (edge_bits, edges)), (checks.shape[1], len(edges)))
    bit_places, order = _by_degree(bits)
    number = np.argsort(order)
    sent = number[2 * z : 2 * z + n]
    sent = sent if encoder.num_bits_per_symbol is None else sent[encoder.out_int]
    inputs = np.full(len(order), n)
    inputs[sent] = np.arange(n)
    return TannerGraph(
        [number[checks.indices[group]] for group in places],
        [bits.indices[group] for group in bit_places],
        inputs,
        number[:k],
        sent,
    )
