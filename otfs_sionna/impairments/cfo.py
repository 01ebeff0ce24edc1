"""Carrier frequency offset."""

import math
from typing import Any

import tensorflow as tf

from ..core import checks
from ..core.checks import Parameter
from ..core.tensors import phasor
from ..core.value import serializable
from ..frame.frame import Frame
from .base import Impairment, bounds, over_antennas
from .settings import Impairments
from .stage import Drawn, Response, Shape, Stage


def cfo_phase(cfo: tf.Tensor, period: float, length: int, start: int = 0) -> tf.Tensor:
    """`[..., length]`, the phase of `cfo [...]` turns every `period` samples, from `start` on."""
    # Whole turns are dropped in double precision, or long signals would lose their phase.
    times = tf.range(start, start + length, dtype=tf.float64)
    turns = tf.cast(cfo, tf.float64)[..., None] * (times / period)
    return tf.cast(turns - tf.floor(turns + 0.5), cfo.dtype) * (2 * math.pi)


@serializable
class CFOChannel(Impairment):
    r"""A carrier frequency offset (CFO) f.

    $$y[k] = x[k]\, e^{j 2\pi f k / f_s}$$

    Give `grid` and `cfo`, or `cfo_hz` and `sample_rate`. A range is drawn from for each frame.

    Args:
        grid: Sets the size of a Doppler bin.
        cfo: In Doppler bins; a number or `(low, high)`.
        cfo_hz: In Hz; a number or `(low, high)`.
        sample_rate: In Hz.
        return_params: Return `(y, cfo)`.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        x: `[..., T]`, complex.
        cfo: Optionally in place of a draw, in the unit that the layer was made in.

    Output:
        y: `[..., T]`, complex.

    Example:
        >>> y = otfs.CFOChannel(cfo_hz=250, sample_rate=1000)(np.ones(4, complex))
        >>> bool(np.allclose(y, [1, 1j, -1, -1j], atol=1e-6))
        True
    """

    def __init__(
        self,
        grid: Frame | None = None,
        cfo: Parameter | None = None,
        return_params: bool = False,
        *,
        cfo_hz: Parameter | None = None,
        sample_rate: float | None = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(return_params, precision=precision, **kwargs)
        self.grid, self.cfo, self.cfo_hz, self.sample_rate = grid, None, None, None
        if cfo is not None and cfo_hz is None and sample_rate is None:
            self._period: float = checks.instance("grid", grid, Frame).duration
            self._range = self.cfo = checks.parameter("cfo", cfo)
        elif cfo_hz is not None and grid is None and cfo is None:
            self._period = self.sample_rate = checks.positive("sample_rate", sample_rate)
            self._range = self.cfo_hz = checks.parameter("cfo_hz", cfo_hz)
        else:
            raise ValueError(
                f"cfo={cfo}, cfo_hz={cfo_hz} and sample_rate={sample_rate} do not go together: "
                "give grid and cfo (Doppler bins), or cfo_hz and sample_rate."
            )

    @property
    def largest_shift(self) -> float:
        """In turns a sample."""
        return max(map(abs, bounds(self._range))) / self._period

    def call(self, x: tf.Tensor, cfo: Any = None) -> Any:
        x = self._signal(x)
        cfo = self._parameter("cfo", self._range, cfo, x)
        rotation = phasor(cfo_phase(cfo, self._period, x.shape[-1]))
        return self._result(x * over_antennas(rotation, x), cfo)


class CFOStage(Stage):
    parameters = ("cfo",)

    @staticmethod
    def ranges(settings: Impairments, sample_rate: float) -> dict[str, float]:
        return {"max_cfo": max(map(abs, bounds(settings.cfo)))}

    def draw(self, shape: Shape) -> Drawn:
        return {"cfo": self.uniform(self.settings.cfo, [shape.batch, 1])}

    def apply(self, x: tf.Tensor, drawn: Drawn, start: int) -> tf.Tensor:
        phase = cfo_phase(drawn["cfo"], self.grid.duration, x.shape[-1], start)
        return x * over_antennas(phasor(phase), x)

    def linearize(self, response: Response, drawn: Drawn) -> Response:
        return response._replace(cfo=drawn["cfo"])
