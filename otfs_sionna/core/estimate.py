"""The one effective-channel type, shared by the estimators and the perfect-CSI reference."""

from typing import NamedTuple

import tensorflow as tf


class ChannelEstimate(NamedTuple):
    """The effective channel of a frame, CFO and phase noise included.

    `frame[k] = Σ_l h[k,l]·x[(k−l) mod T] + h_image[k,l]·conj(x[(k−l) mod T]) + noise`

    T is the grid's `window_size`. With a prefix on each block, the index wraps within the block.

    Attributes:
        h: `[batch, 1, num_rx_ant, 1, num_streams, T, L]`, laid out as Sionna's `h_time`.
        h_image: The same shape: the channel of the conjugate signal.
        cfo: `[batch, 1]`, in Doppler bins. It is a report only: `h` already holds its rotation.
        err_var: The error variance of `h` and `h_image` together; it broadcasts to `h`.
    """

    h: tf.Tensor
    h_image: tf.Tensor
    cfo: tf.Tensor
    err_var: tf.Tensor
