"""A direct-conversion receiver's DC offset."""

import math
from typing import Any

import tensorflow as tf

from ..core import checks
from ..core.checks import Parameter
from ..core.tensors import abs2, phasor, scale, shape_of
from ..core.value import serializable
from .base import Impairment, uniform
from .stage import Drawn, Shape, Stage


def draw_dc(level_db: Any, shape: list[Any], dtype: tf.DType) -> tuple[tf.Tensor, tf.Tensor]:
    """The level in dB, and the phase."""
    return uniform(level_db, shape, dtype), uniform((0, 2 * math.pi), shape, dtype)


def dc_offset(x: tf.Tensor, level_db: tf.Tensor, phase: tf.Tensor) -> tf.Tensor:
    power = tf.reduce_mean(abs2(x), -1) * 10 ** (level_db / 10)
    return scale(phasor(phase), tf.stop_gradient(tf.sqrt(power)))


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
        self.level_db = checks.parameter("level_db", level_db, high=60)

    def call(self, x: tf.Tensor) -> Any:
        x = self._signal(x)
        offset = dc_offset(x, *draw_dc(self.level_db, shape_of(x)[:-1], self.rdtype))
        return self._result(x + offset[..., None], offset)


class DCOffsetStage(Stage):
    """The offset follows the power of the signal, unless `drawn` holds the offset itself."""

    parameters = "dc_offset_db", "dc_phase"

    @property
    def is_used(self) -> bool:
        return self.settings.dc_offset_db is not None

    def draw(self, shape: Shape) -> Drawn:
        drawn = draw_dc(self.settings.dc_offset_db, [shape.batch, 1, shape.antennas], self.rdtype)
        return dict(zip(self.parameters, drawn, strict=True))

    def apply(self, x: tf.Tensor, drawn: Drawn, start: int) -> tf.Tensor:
        if "dc_offset" not in drawn:
            drawn["dc_offset"] = dc_offset(x, drawn["dc_offset_db"], drawn["dc_phase"])
        return x + drawn["dc_offset"][..., None]

    def undo(self, y: tf.Tensor, drawn: Drawn) -> tf.Tensor:
        return y - drawn["dc_offset"][..., None]
