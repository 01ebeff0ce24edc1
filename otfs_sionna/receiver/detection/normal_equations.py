"""HᵀWH and HᵀW·r of each run of data samples, in real I and Q, and their solution."""

import numpy as np
import tensorflow as tf

from ...core.tensors import reshape, scale, shape_of, short_sum, stored, take, total
from ...numerics.banded import solve_banded
from ...numerics.dense import Solution, solve_dense
from ..model.taps import Taps
from .chains import Chains


def solve_normal_equations(
    chains: Chains, taps: Taps, residual: tf.Tensor, weight: tf.Tensor, ridge: tf.Tensor
) -> Solution:
    """`weight` is 1 / each sample's noise amplitude; `ridge` is `[parts·length, runs, batch]`."""
    rhs, band, border = _gram(chains, taps, scale(residual, weight), weight)
    runs, batch = shape_of(ridge)[1:]

    def by_system(*parts: tf.Tensor | None) -> list[tf.Tensor]:
        return [tf.reshape(x, [*x.shape[:-2], runs * batch]) for x in parts if x is not None]

    if band is None:
        return solve_dense(*by_system(border, ridge, rhs))
    return solve_banded(*by_system(band, ridge, rhs, border))


def _pick(x: tf.Tensor, index: np.ndarray) -> tf.Tensor:
    """Entries of `x [..., antenna, batch]` by their flat index; the antennas join axis 0."""
    num_ant = x.shape[-2]
    index = index[:, None] * num_ant + np.arange(num_ant).reshape(-1, *[1] * (index.ndim - 1))
    flat = stored(reshape(x, [np.prod(x.shape[:-1])], 1))
    return take(flat, index.reshape(-1, *index.shape[2:]))


def _responses(
    taps: Taps, weight: tf.Tensor, times: np.ndarray, tap: np.ndarray
) -> list[tf.Tensor]:
    """What a unit I or Q causes at `times [k, length, runs]` through `tap`.

    Returns the real and the imaginary part, each `[k·antennas, length, parts, runs, batch]`.
    """
    num_taps, streams = taps.h.shape[1:3]
    index = (times * num_taps + tap) * streams
    weight, real, imag = _pick(weight, times), tf.math.real, tf.math.imag
    reals, imags = [], []
    for stream in range(streams):
        h, image = _pick(taps.h, index + stream), _pick(taps.h_image, index + stream)
        reals += [real(h + image) * weight, imag(image - h) * weight]
        imags += [imag(h + image) * weight, real(h - image) * weight]
    return [stored(tf.stack(reals, 2)), stored(tf.stack(imags, 2))]


def _gram(
    chains: Chains, taps: Taps, residual: tf.Tensor, weight: tf.Tensor
) -> tuple[tf.Tensor | None, ...]:
    """The right-hand side, the band and the border; `None` for what the chains lack."""
    _, num_taps, streams, num_ant = taps.h.shape[:4]
    length, tap = len(chains.times), np.arange(num_taps)[:, None, None]
    times = chains.layout.shift(chains.times, tap)
    parts, observed = _responses(taps, weight, times, tap), _pick(residual, times)[:, :, None]
    rhs = short_sum(parts[0] * tf.math.real(observed) + parts[1] * tf.math.imag(observed), 0)
    # Two samples `lag` apart meet where the earlier one's tap l + lag is the later one's tap l.
    gram = []
    for lag, partner in enumerate(np.minimum(chains.partners, length - 1)):
        shared = num_ant * (num_taps - lag)
        earlier = (x[-shared:, :, :, None] for x in parts)
        index = np.arange(shared)[:, None] * length + partner
        later = (tf.gather(reshape(x, [-1], 3), index)[:, :, None] for x in parts)
        gram.append(short_sum(total(map(tf.multiply, earlier, later)), 0))
    entries = reshape(stored(tf.stack(gram)), [4 * streams**2 * length * len(gram)], 2)
    band, border = (
        stored(total(take(entries, sources) for sources in table)) if table.size else None
        for table in (chains.band_sources, chains.border_sources)
    )
    return reshape(rhs, [2 * streams * length], 2), band, border
