"""What the linear step returns, on either form of channel."""

from typing import NamedTuple

import tensorflow as tf


class Posterior(NamedTuple):
    """Of zero-mean data, given a residual."""

    mean: tf.Tensor  #: `[T, stream, batch]`
    variance: tf.Tensor  #: `[1, rows or 1, stream, batch]`
    gain: tf.Tensor  #: the same shape: the share of a symbol that its own estimate holds
