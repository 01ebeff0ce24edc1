"""A direct-conversion receiver's DC offset."""

import math
from typing import Any

import tensorflow as tf

from ..core.tensors import abs2, phasor, scale, shape_of
from ..core.value import serializable
from .base import Impairment, Parameter, check_parameter


@serializable
class DCOffset(Impairment):
    """A DC offset d, with a given share of the signal's mean power and a uniform phase.

    Each signal, and so each antenna, has its own d.

    $$y[k] = x[k] + d$$

    Args:
        level_db: |d|² over the mean of |x|², in dB; a number or `(low, high)`.
        return_params: Return `(y, d)`.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        x: `[..., T]`, complex.

    Output:
        y: `[..., T]`, complex.

    Example:
        >>> y = otfs.DCOffset(-20)(np.ones(100, complex))
        >>> round(float(abs(y[0] - 1)), 3)
        0.1
    """

    def __init__(
        self,
        level_db: Parameter,
        return_params: bool = False,
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(return_params, precision=precision, **kwargs)
        self.level_db = check_parameter("level_db", level_db, high=60)

    def call(self, x: tf.Tensor) -> Any:
        x = self._signal(x)
        shape = shape_of(x)[:-1]
        power = tf.reduce_mean(abs2(x), -1) * 10 ** (self._uniform(self.level_db, shape) / 10)
        direction = phasor(self._uniform((0, 2 * math.pi), shape))
        offset = scale(direction, tf.stop_gradient(tf.sqrt(power)))
        return self._result(x + offset[..., None], offset)
