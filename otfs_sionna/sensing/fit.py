"""The least-squares fit of a few echoes, and with it the Cramér-Rao bound.

The parameters are the delays, the Doppler shifts, and the two parts of the transmitter's image
ratio. The gains follow from those by linear least squares, and are projected out of each
Gauss-Newton step, as in Golub and Pereyra's variable projection.
"""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from ..core.tensors import TINY, abs2, constant, shape_of, stored, total
from ..numerics.dense import invert_positive_definite
from ..receiver.model.prior import IMAGE_VARIANCE
from .reference import MARGIN, Reference

#: A fit ends once a step would gain less than this over the noise, or after so many.
SETTLED, MAX_STEPS = 0.02, 16
#: No step moves an echo further, in samples or bins.
MAX_MOVE = 0.4
#: Keeps two echoes that coincide from making a system singular, relative to its diagonal.
RIDGE = 1e-6


class Fit(NamedTuple):
    """At one value of the parameters. Each has the batch as its first axis."""

    parameters: tf.Tensor  #: `[2·targets + 2]`
    gains: tf.Tensor  #: `[antennas, targets]`
    spreads: tf.Tensor  #: `[targets]`, the variance of a gain over that of the noise
    cost: tf.Tensor  #: the residual's energy, and the image's prior
    step: tf.Tensor  #: Gauss-Newton's
    promise: tf.Tensor  #: what that step would gain


def _inverse(matrix: tf.Tensor) -> tf.Tensor:
    """Of Hermitian positive definite matrices `[batch, n, n]`."""
    if matrix.dtype.is_complex:
        n, real, imag = matrix.shape[-1], tf.math.real(matrix), tf.math.imag(matrix)
        both = _inverse(tf.concat([tf.concat([real, -imag], 2), tf.concat([imag, real], 2)], 1))
        return tf.complex(both[:, :n, :n], both[:, n:, :n])
    matrix = tf.linalg.set_diag(matrix, tf.linalg.diag_part(matrix) * (1 + RIDGE) + TINY)
    return tf.transpose(invert_positive_definite(tf.transpose(matrix, [1, 2, 0])), [2, 0, 1])


def _products(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    """Σ conj(a_i)·b_j over the last axis, as one real product, and then in double precision."""
    rows, columns = (stored(tf.concat([tf.math.real(x), tf.math.imag(x)], 1)) for x in (a, b))
    all_parts = tf.cast(tf.matmul(rows, columns, transpose_b=True), tf.float64)
    (rr, ri), (ir, ii) = (tf.split(half, 2, 2) for half in tf.split(all_parts, 2, 1))
    return tf.complex(rr + ii, ri - ir)


def split(parameters: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """The delays, the shifts and the image ratio."""
    delays, dopplers = tf.split(parameters[:, :-2], 2, 1)
    return delays, dopplers, tf.complex(parameters[:, -2], parameters[:, -1])


def _columns(reference: Reference, parameters: tf.Tensor) -> list[tf.Tensor]:
    """Each `[batch, targets, length]`: the echoes, and their slopes in delay, shift and image."""
    delays, dopplers, ratio = split(parameters)
    value, slope, turns = reference.echoes(delays, dopplers)
    echo, later = (turns * (x + ratio[:, None, None] * tf.math.conj(x)) for x in (value, slope))
    faster = (echo := stored(echo)) * constant(2j * np.pi * reference.region.times, echo.dtype)
    return [echo, later, faster, turns * tf.math.conj(value)]


def _weights(gains: tf.Tensor) -> tf.Tensor:
    """`[batch, antennas, 3·targets, parameters]`: each parameter's slope from the last columns."""
    count = gains.shape[-1]
    table = np.zeros((3 * count, 2 * count + 2), complex)
    table[: 2 * count, : 2 * count], table[2 * count :, -2:] = np.eye(2 * count), (1, 1j)
    return tf.tile(gains, [1, 1, 3])[..., None] * table


def _information(gram: tf.Tensor, inverse: tf.Tensor, weights: tf.Tensor) -> tf.Tensor:
    """Half of Fisher's, times the noise, with the gains unknown."""
    count = inverse.shape[-1]
    left = gram[:, count:, count:] - gram[:, count:, :count] @ inverse @ gram[:, :count, count:]
    return tf.math.real(tf.einsum("baip,baiq->bpq", tf.math.conj(weights), left[:, None] @ weights))


def _without(y: tf.Tensor, echoes: tf.Tensor, gains: tf.Tensor) -> tf.Tensor:
    pairs = zip(tf.unstack(gains, axis=2), tf.unstack(echoes, axis=1), strict=True)
    return y - total(gain[..., None] * echo[:, None] for gain, echo in pairs)


def residual_and_echoes(
    reference: Reference, y: tf.Tensor, fit: Fit
) -> tuple[tf.Tensor, tf.Tensor]:
    echoes = _columns(reference, fit.parameters)[0]
    return stored(_without(y, echoes, fit.gains)), echoes


def evaluate(reference: Reference, y: tf.Tensor, no: tf.Tensor, parameters: tf.Tensor) -> Fit:
    """For `y [batch, antennas, length]` and `no [batch]`."""
    columns, count = tf.concat(_columns(reference, parameters), 1), parameters.shape[1] // 2 - 1
    gram, matched = tf.split(_products(columns, tf.concat([columns, y], 1)), [4 * count, -1], 2)
    inverse = _inverse(gram[:, :count, :count])
    gains = inverse @ matched[:, :count]
    slopes = (matched - gram[:, :, :count] @ gains)[:, count:]
    gains = tf.transpose(gains, [0, 2, 1])
    weights, is_image = _weights(gains), np.r_[np.zeros(2 * count), 1, 1]
    prior, start = (
        tf.cast(no[:, None], tf.float64) * (is_image / IMAGE_VARIANCE),
        tf.cast(parameters, tf.float64),
    )
    gradient = (
        tf.math.real(tf.einsum("baip,bia->bp", tf.math.conj(weights), slopes)) - prior * start
    )
    step = tf.linalg.matvec(
        _inverse(_information(gram, inverse, weights) + tf.linalg.diag(prior)), gradient
    )
    gains = tf.cast(gains, y.dtype)
    cost = tf.reduce_sum(abs2(_without(y, columns[:, :count], gains)), (1, 2))
    spreads, penalty = (
        tf.math.real(tf.linalg.diag_part(inverse)),
        tf.reduce_sum(prior * start**2, 1),
    )
    rest = spreads, penalty, step, tf.reduce_sum(step * gradient, 1)
    spreads, penalty, step, promise = (tf.cast(x, no.dtype) for x in rest)
    step /= tf.maximum(tf.reduce_max(tf.abs(step), 1, True) / MAX_MOVE, 1)
    return Fit(parameters, gains, spreads, cost + penalty, step, promise)


def select(which: tf.Tensor, new: Any, old: Any) -> Any:
    """Frame by frame."""

    def one(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
        return tf.ensure_shape(
            tf.where(which[(...,) + (None,) * (b.shape.rank - 1)], a, b), b.shape
        )

    return tf.nest.map_structure(one, new, old)


def refine(
    reference: Reference, y: tf.Tensor, no: tf.Tensor, start: tf.Tensor, is_wanted: tf.Tensor
) -> Fit:
    """From the parameters `start`. Each frame that `is_wanted` takes its own number of steps."""
    region, count, batch = reference.region, start.shape[1] // 2 - 1, shape_of(y)[0]
    high = np.repeat(
        [region.max_delay + MARGIN, region.max_doppler + MARGIN, 0.7], [count, count, 2]
    )
    low = np.where(np.arange(len(high)) < count, -MARGIN, -high)

    def is_open(fit: Fit) -> tf.Tensor:
        level = tf.maximum(no, fit.cost / (region.length * y.shape[1]))
        return is_wanted & (tf.math.is_inf(fit.cost) | (fit.promise > SETTLED * level))

    def advance(fit: Fit) -> tuple[Fit]:
        moved = tf.clip_by_value(
            fit.parameters + fit.step, *(constant(x, no.dtype) for x in (low, high))
        )
        new, shorter = (
            evaluate(reference, y, no, moved),
            fit._replace(step=fit.step / 3, promise=fit.promise / 3),
        )
        return (select(is_open(fit), select(new.cost < fit.cost, new, shorter), fit),)

    gains, spreads = tf.zeros([batch, y.shape[1], count], y.dtype), tf.ones_like(start[:, :count])
    first = Fit(start, gains, spreads, no + np.inf, tf.zeros_like(start), no)
    return tf.while_loop(
        lambda fit: tf.reduce_any(is_open(fit)), advance, (first,), maximum_iterations=MAX_STEPS
    )[0]


def least_variances(reference: Reference, parameters: tf.Tensor, gains: tf.Tensor) -> tf.Tensor:
    """`[batch, 2·targets]`, of the delays and shifts in noise of variance 1, without an image."""
    columns, count = tf.concat(_columns(reference, parameters), 1), gains.shape[-1]
    gram, weights = _products(columns, columns), _weights(tf.cast(gains, tf.complex128))
    information = _information(gram, _inverse(gram[:, :count, :count]), weights)
    return tf.cast(tf.linalg.diag_part(_inverse(information[:, :-2, :-2])) / 2, parameters.dtype)
