"""The paper's joint maximum-likelihood fit of the CFO and two sets of CE-BEM coefficients."""

import warnings

import numpy as np
import tensorflow as tf

from ...core.tensors import TINY, abs2, phasor, reshape, transform
from ...frame.frame import check_published
from ...frame.pilots.pcp import PCP
from ...frame.symbol_grid import SymbolGrid
from ..model.prior import ChannelPrior
from ..model.taps import Taps
from .pilot_samples import MAX_SAMPLES

#: The CFO search's step in Doppler bins. A parabola through the best three points refines it.
SEARCH_STEP = 1 / 32
#: The fit's error over a pilot sample's noise is 0 dB in the paper's scenario, and over 20 dB once
#: the image's taps cannot be told from the others.
MAX_NOISE_GAIN_DB = 15


class PaperFit:
    """Least squares on the L_p samples of each block, at the CFO that leaves the least residual."""

    def __init__(
        self,
        grid: SymbolGrid,
        prior: ChannelPrior,
        num_basis: int,
        oversampling: float,
        centered: bool,
    ) -> None:
        check_published(grid, "method='paper'")
        if not isinstance(grid.pilot, PCP):
            raise ValueError(
                f"method='paper' is published for a PCP, and the grid has "
                f"pilot={type(grid.pilot).__name__}: "
                "use method='linear'."
            )
        length, layout = grid.pilot.length, grid.layout
        unknowns, samples = 2 * prior.num_taps * num_basis, length * grid.num_blocks
        if not unknowns <= samples <= MAX_SAMPLES:
            raise ValueError(
                f"{prior.num_taps} taps and num_basis={num_basis} make {unknowns} unknowns, for "
                f"{samples} pilot samples (length times num_doppler_bins): method='paper' needs "
                f"from {unknowns} to {MAX_SAMPLES}. Use a longer pilot, or method='linear'."
            )
        if prior.num_taps > length:
            raise ValueError(
                f"{prior.num_taps} taps are more unknowns a block than the {length} pilot samples: "
                f"the PCP needs a length of at least {prior.num_taps}."
            )
        self._clock = layout.times() - layout.prefix
        self._size, self._max_cfo, self._num_taps = grid.duration, prior.max_cfo, prior.num_taps
        starts = np.arange(0, grid.size, grid.block_length)
        self._times = times = (starts[:, None] + grid.pilot_rows[length - 1 :]).ravel()
        shifts = np.arange(num_basis) - (num_basis - centered) / 2
        basis = np.exp(2j * np.pi * np.outer(self._clock, shifts) / (oversampling * grid.duration))
        # The same span, orthonormal, so that single precision can hold the coefficients.
        self._basis = np.linalg.qr(basis)[0]
        pilots = grid.pilot_signal[times[:, None] - np.arange(prior.num_taps)]
        pilots = np.c_[pilots, pilots.conj()]
        design = (self._basis[times, :, None] * pilots[:, None]).reshape(samples, unknowns)
        self._solve = np.linalg.pinv(design, rcond=1e-6)
        gain = np.sum(np.abs(self._solve) ** 2) / grid.size * np.mean(np.abs(pilots) ** 2)
        if gain > 10 ** (MAX_NOISE_GAIN_DB / 10):
            warnings.warn(
                f"method='paper' is ill-conditioned for {prior.num_taps} taps and a pilot of "
                f"length {length}: it amplifies the noise by {10 * np.log10(gain):.0f} dB. Use a "
                "pilot twice as long as the channel, more Doppler bins, or method='linear'.",
                RuntimeWarning,
                stacklevel=2,
            )
        left, strength, _ = np.linalg.svd(design)
        self._complement = left[:, np.sum(strength > 1e-6 * strength[0]) :].conj().T
        steps = int(np.ceil(prior.max_cfo / SEARCH_STEP)) + 1
        self._candidates = np.arange(-steps, steps + 1) * SEARCH_STEP

    def _search(self, pilots: tf.Tensor) -> tf.Tensor:
        if not len(self._complement):  # every CFO fits exactly
            return tf.zeros_like(tf.math.real(pilots[0, 0]))
        turns = np.exp(
            -2j * np.pi * np.outer(self._clock[self._times], self._candidates) / self._size
        )
        turned = pilots[:, None] * tf.constant(turns[..., None, None], pilots.dtype)
        residual = tf.transpose(tf.reduce_sum(abs2(transform(self._complement, turned)), (0, 2)))
        best = tf.clip_by_value(tf.argmin(residual[:, 1:-1], 1, tf.int32), 0, len(turns.T) - 3)
        left, middle, right = (tf.gather(residual, best + i, batch_dims=1) for i in range(3))
        vertex = (left - right) / (2 * tf.maximum(left + right - 2 * middle, TINY))
        centre = tf.gather(tf.constant(self._candidates[1:], residual.dtype), best)
        cfo = centre + SEARCH_STEP * tf.clip_by_value(vertex, -1, 1)
        return tf.clip_by_value(cfo, -self._max_cfo, self._max_cfo)

    def __call__(self, y: tf.Tensor) -> tuple[Taps, tf.Tensor]:
        """The taps and the CFO `[batch]`, for a normalized `y [T, antenna, batch]`."""
        pilots = tf.gather(y, self._times)
        cfo = self._search(pilots)
        ramp = tf.constant(self._clock, cfo.dtype)[:, None, None] * (2 * np.pi / self._size)
        rotation = phasor(ramp * cfo)
        fitted = transform(self._solve, pilots * tf.math.conj(tf.gather(rotation, self._times)))
        fitted = reshape(fitted, [self._basis.shape[1], 2 * self._num_taps], 2)
        h, image = tf.split(
            (transform(self._basis, fitted) * rotation[:, None])[:, :, None], 2, axis=1
        )
        return Taps(h, image, tf.zeros_like(tf.math.real(h))), cfo
