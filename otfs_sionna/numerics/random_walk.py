"""The posterior of a random walk that is observed in noise, by cyclic reduction.

The system is tridiagonal. Halving it takes log₂(n) parallel steps, where a Kalman smoother takes
n sequential ones, and in this form every precision is a sum of positive terms.
"""

import numpy as np
import tensorflow as tf

from ..core.tensors import shape_of, stored


def smooth_random_walk(
    precision: tf.Tensor, information: tf.Tensor, step_variance: float | np.ndarray
) -> tuple[tf.Tensor, tf.Tensor]:
    """The mean and variance of each step of a walk with an unknown start.

    Args:
        precision: `[n, batch]`, of each observation; it must not be 0 throughout.
        information: `[n, batch]`, each observation times its precision.
        step_variance: The variance of the walk's increments: one for all, or `[n − 1]`.
    """
    n = precision.shape[0]
    # Unobserved steps past the end change nothing, and make the length a power of two.
    padding = [[0, (1 << (n - 1).bit_length()) - n], [0, 0]]
    precision, information = tf.pad(precision, padding), tf.pad(information, padding)
    steps = np.resize(step_variance, precision.shape[0] - 1)
    links = np.append(1 / steps, 0)[:, None]
    mean, variance, _ = _reduce(precision, information, tf.constant(links, precision.dtype))
    return mean[:n], variance[:n]


def _reduce(
    precision: tf.Tensor, information: tf.Tensor, link: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """Each node's mean, variance and covariance with the next; `link[i]` ties node i to i + 1."""
    if precision.shape[0] == 1:
        return information / precision, 1 / precision, tf.zeros_like(precision)

    # Eliminate the odd nodes: each hands its observation to its two neighbours.
    own = stored(1 / (precision[1::2] + link[::2] + link[1::2]))
    left, right = link[::2] * own, link[1::2] * own

    def handed_on(x: tf.Tensor) -> tf.Tensor:
        previous = np.arange(-1, own.shape[0] - 1) % own.shape[0]  # the last `right` is 0
        return stored(x[::2] + left * x[1::2] + tf.gather(right * x[1::2], previous))

    mean, variance, covariance = _reduce(
        handed_on(precision), handed_on(information), stored(left * link[1::2])
    )

    def following(x: tf.Tensor) -> tf.Tensor:
        return tf.gather(x, np.arange(1, x.shape[0] + 1) % x.shape[0])

    def interleave(even: tf.Tensor, odd: tf.Tensor) -> tf.Tensor:
        return stored(tf.reshape(tf.stack([even, odd], 1), shape_of(precision)))

    with_left = left * variance + right * covariance
    with_right = left * covariance + right * following(variance)
    return (
        interleave(mean, own * information[1::2] + left * mean + right * following(mean)),
        interleave(variance, own + left * with_left + right * with_right),
        interleave(with_left, with_right),
    )
