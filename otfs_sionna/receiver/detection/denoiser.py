"""The constellation's side of expectation propagation."""

import numpy as np
import tensorflow as tf

from ...core.demapping import Points, is_square, labels, largest, levels_of
from ...core.tensors import TINY, abs2, constant_like, reshape, scale, short_sum, stored, transform
from ...frame.symbol_grid import SymbolGrid
from ..model.symbols import Belief, ignorance, only_data, slots

#: The share of a new message that replaces the old one. Less converges slowly, and more oscillates.
DAMPING = 0.8
#: The same where the variance is that of a whole frame, and so hardly wavers.
POOLED_DAMPING = 0.95
#: The posterior variance is capped at this share of the input's, so the extrinsic one is positive.
MAX_VARIANCE_RATIO = 0.9
#: The least variance of a belief, over the symbols' energy. It keeps the equalizer's ridge finite.
MIN_VARIANCE = 1e-4
#: A belief is rescaled in full from this variance on, over the symbols' energy. Its variance is not
#: lowered under the second share, which is about the error of measuring it.
FULL_DOUBT, LEAST_LEFT = 0.5, 0.05
#: For so few points, written-out sums are faster than a matrix product.
MAX_SUMMED_POINTS = 4


def symbol_logits(points: Points, llrs: tf.Tensor) -> tf.Tensor:
    """Up to a constant, from LLRs `[bits, N, rows, stream, batch]`.

    They are `[points, N, ...]`, or for square QAM `[levels, axis, N, ...]`.
    """
    if is_square(points):
        llrs = reshape(llrs, [llrs.shape[0] // 2, 2], 4)
    # Past ±60 a bit is certain, and an infinite LLR would give 0·∞.
    return transform(labels(2 ** llrs.shape[0]), tf.clip_by_value(llrs, -60, 60))


def _axis_moments(levels: np.ndarray, logits: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    if len(levels) == 2:
        mean = levels[0] * tf.tanh((logits[0] - logits[1]) / 2)
        return tf.complex(mean[0], mean[1]), 2 * levels[0] ** 2
    weights = stored(tf.exp(logits - largest(logits)))
    norm, *sums = (short_sum(weights * constant_like(levels**n, weights), 0) for n in range(3))
    mean, power = (x / norm for x in sums)
    return tf.complex(mean[0], mean[1]), power[0] + power[1]


def _point_moments(points: tf.Tensor, logits: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    weights, energy = tf.exp(logits - tf.stop_gradient(tf.reduce_max(logits, 0))), abs2(points)
    table = tf.stack([tf.ones_like(energy), tf.math.real(points), tf.math.imag(points), energy])
    if points.shape[0] <= MAX_SUMMED_POINTS:
        weights = stored(weights)
        sums = [
            short_sum(weights * tf.reshape(row, [-1, 1, 1, 1, 1]), 0) for row in tf.unstack(table)
        ]
    else:
        sums = tf.unstack(tf.tensordot(table, weights, 1), 4)
    norm, real, imag, power = sums
    return tf.complex(real / norm, imag / norm), power / norm


def moments(points: Points, logits: tf.Tensor, is_data: np.ndarray, pooled: list[int]) -> Belief:
    """Each symbol's mean, and the mean variance along the `pooled` axes."""
    if is_square(points):
        mean, power = _axis_moments(levels_of(points), logits)
    else:
        mean, power = _point_moments(points, logits)
    mean = stored(mean)
    variance = tf.reduce_mean(only_data(is_data, power - abs2(mean)), pooled, keepdims=True)
    return Belief(only_data(is_data, mean), tf.nn.relu(variance))


def floored(points: tf.Tensor, belief: Belief) -> Belief:
    least = MIN_VARIANCE * tf.reduce_mean(abs2(points))
    return belief._replace(variance=tf.maximum(belief.variance, least))


def first_belief(
    grid: SymbolGrid, y: tf.Tensor, points: tf.Tensor, logits: tf.Tensor | None = None
) -> Belief:
    """The belief before `y` is seen: from the prior `logits`, or with all points equally likely."""
    if logits is not None:
        return floored(points, moments(points, logits, slots(grid), [0]))
    mean = tf.reduce_mean(points)
    belief = ignorance(grid, y, tf.reduce_mean(abs2(points - mean)))
    return belief._replace(mean=only_data(slots(grid), belief.mean + mean))


def posterior(
    points: tf.Tensor, is_data: np.ndarray, observed: Belief, logits: tf.Tensor | None
) -> Belief:
    """The symbols, given what was `observed`. Their variance is pooled as that one's is."""
    if is_square(points):
        axes = tf.stack([tf.math.real(observed.mean), tf.math.imag(observed.mean)])[None]
        distance = tf.square(axes - constant_like(levels_of(points), axes))
    else:
        distance = abs2(observed.mean - points[:, None, None, None, None])
    likelihood = -distance * stored(1 / observed.variance)
    pooled = [axis for axis in (0, 1) if observed.variance.shape[axis] == 1]
    return moments(points, likelihood if logits is None else likelihood + logits, is_data, pooled)


def next_belief(
    points: tf.Tensor,
    is_data: np.ndarray,
    observed: Belief,
    previous: Belief,
    logits: tf.Tensor | None,
    damping: float = DAMPING,
) -> Belief:
    """The equalizer's next prior: the posterior with what it `observed` divided out, and damped."""
    observed = Belief(stored(observed.mean), stored(observed.variance))
    belief = posterior(points, is_data, observed, logits)
    # Not from the floored variance: at a high SNR a sure symbol would then seem doubtful, and its
    # mean would be pushed away from the observation, which makes the tracker oscillate.
    ratio = stored(tf.minimum(belief.variance / observed.variance, MAX_VARIANCE_RATIO))
    belief = floored(points, belief)
    mean = scale(belief.mean - scale(observed.mean, ratio), damping / (1 - ratio))
    return Belief(
        mean + scale(previous.mean, 1 - damping),
        damping * belief.variance / (1 - ratio) + (1 - damping) * previous.variance,
    )


def recalibrated(points: tf.Tensor, share: float, belief: Belief, observed: Belief) -> Belief:
    """An extrinsic belief, rescaled so that it is the mean of the symbols given itself.

    That holds by itself only if `observed` stated its variance rightly. If not, a tracker would
    take the wrong scale for the channel's gain, and without a strong pilot the two would swing each
    other up. The observation's noise is uncorrelated with the belief, so their product measures the
    scale, as in orthogonal AMP. `share` is that of the bins which carry data.
    """
    energy, axes = share * tf.reduce_mean(abs2(points)), (0, 1)
    power = tf.reduce_mean(abs2(belief.mean), axes, True) + TINY
    match = tf.reduce_mean(tf.math.real(observed.mean * tf.math.conj(belief.mean)), axes, True)
    variance = tf.reduce_mean(belief.variance, axes, True)
    # Sure decisions have the right scale, and the observation has the channel estimate's.
    doubt = tf.minimum(variance / (FULL_DOUBT * energy), 1)
    factor = stored(1 + doubt * (tf.clip_by_value(match / power, 0, 2) - 1))
    left = tf.nn.relu(energy - 2 * factor * match + tf.square(factor) * power) + LEAST_LEFT * energy
    return Belief(scale(belief.mean, factor), belief.variance * tf.minimum(left / variance, 1))
