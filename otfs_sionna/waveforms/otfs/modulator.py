"""From the delay-Doppler grid to time samples, and back."""

from typing import Any

import tensorflow as tf

from ...core import checks
from ...core.layer import Layer
from ...core.value import serializable
from ...frame.delay_doppler import DelayDopplerGrid


@serializable
class OTFSModulator(Layer):
    r"""An inverse DFT along Doppler, read out block by block, with the grid's guard.

    $$s[nM + m] = \frac{1}{\sqrt{N}} \sum_{k=0}^{N-1} X[m, k]\, e^{j 2\pi nk / N}$$

    This is the inverse Zak transform, which is unitary but for the prefixes. A grid with
    `transform="walsh"` has the Walsh-Hadamard matrix in place of the inverse DFT.

    Args:
        grid: The frame format.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        x: `[..., M, N]`, complex.

    Output:
        result: `[..., num_time_samples]`, complex.

    Example:
        >>> grid = otfs.DelayDopplerGrid(8, 4, cyclic_prefix_length=2)
        >>> otfs.OTFSModulator(grid)(np.ones([3, 8, 4], complex)).shape
        TensorShape([3, 34])
    """

    def __init__(
        self, grid: DelayDopplerGrid, *, precision: str | None = None, **kwargs: Any
    ) -> None:
        super().__init__(precision=precision, **kwargs)
        self.grid = checks.instance("grid", grid, DelayDopplerGrid)

    def call(self, x: tf.Tensor) -> tf.Tensor:
        return self.grid.modulated(self.as_complex(x))


@serializable
class OTFSDemodulator(Layer):
    r"""Drops the prefixes and any channel tail, and takes the DFT along Doppler.

    $$Y[m, k] = \frac{1}{\sqrt{N}} \sum_{n=0}^{N-1} y[nM + m]\, e^{-j 2\pi nk / N}$$

    What falls into zeros after the frame is added to its start, which makes the channel cyclic.

    Args:
        grid: The frame format.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        y: `[..., ≥ num_time_samples]`, complex; or `[..., T]`, a frame from `TimingSync`.

    Output:
        result: `[..., M, N]`, complex.

    Example:
        >>> grid, x = otfs.DelayDopplerGrid(8, 4, 2), np.arange(32.0).reshape(8, 4)
        >>> y = otfs.OTFSDemodulator(grid)(otfs.OTFSModulator(grid)(x))
        >>> bool(np.allclose(y, x, atol=1e-4))
        True
    """

    def __init__(
        self, grid: DelayDopplerGrid, *, precision: str | None = None, **kwargs: Any
    ) -> None:
        super().__init__(precision=precision, **kwargs)
        self.grid = checks.instance("grid", grid, DelayDopplerGrid)

    def call(self, y: tf.Tensor) -> tf.Tensor:
        return self.grid.demodulated(self.as_complex(y))
