"""From chirps to time samples, and back."""

from typing import Any

import tensorflow as tf

from ...core import checks
from ...core.layer import Layer
from ...core.value import serializable
from .grid import AFDMGrid


@serializable
class AFDMModulator(Layer):
    r"""The inverse discrete affine Fourier transform, and the chirp-periodic prefix.

    $$s[n] = \frac{1}{\sqrt{N}} \sum_{m=0}^{N-1} x[m]\,
    e^{j 2\pi (c_1 n^2 + mn/N + c_2 m^2)}, \qquad -N_\text{prefix} \leq n < N$$

    Args:
        grid: The frame format.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        x: `[..., num_chirps]`, complex.

    Output:
        result: `[..., cyclic_prefix_length + num_chirps]`, complex.

    Example:
        >>> grid = otfs.AFDMGrid(64, cyclic_prefix_length=4)
        >>> otfs.AFDMModulator(grid)(np.ones([3, 64], complex)).shape
        TensorShape([3, 68])
    """

    def __init__(self, grid: AFDMGrid, *, precision: str | None = None, **kwargs: Any) -> None:
        super().__init__(precision=precision, **kwargs)
        self.grid = checks.instance("grid", grid, AFDMGrid)

    def call(self, x: tf.Tensor) -> tf.Tensor:
        return self.grid.modulated(self.as_complex(x))


@serializable
class AFDMDemodulator(Layer):
    r"""Drops the prefix and any channel tail, and takes the discrete affine Fourier transform.

    $$Y[m] = \frac{1}{\sqrt{N}} \sum_{n=0}^{N-1} y[n]\,
    e^{-j 2\pi (c_1 n^2 + mn/N + c_2 m^2)}$$

    Args:
        grid: The frame format.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        y: `[..., ≥ cyclic_prefix_length + num_chirps]`, complex; or a frame from `TimingSync`.

    Output:
        result: `[..., num_chirps]`, complex.

    Example:
        >>> grid, x = otfs.AFDMGrid(15, 3, c1=0.1, c2=0.2), np.arange(15.0)
        >>> y = otfs.AFDMDemodulator(grid)(otfs.AFDMModulator(grid)(x))
        >>> bool(np.allclose(y, x, atol=1e-4))
        True
    """

    def __init__(self, grid: AFDMGrid, *, precision: str | None = None, **kwargs: Any) -> None:
        super().__init__(precision=precision, **kwargs)
        self.grid = checks.instance("grid", grid, AFDMGrid)

    def call(self, y: tf.Tensor) -> tf.Tensor:
        return self.grid.demodulated(self.as_complex(y))
