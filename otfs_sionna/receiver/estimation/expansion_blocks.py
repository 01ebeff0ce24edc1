"""The expansion of a long channel, as polynomials by block. No tensor has both time and taps."""

import numpy as np
import tensorflow as tf

from ...core.tensors import (
    TINY,
    abs2,
    phasor,
    reshape,
    shape_of,
    short_sum,
    stored,
    transform,
    transposed,
)
from ...frame.frame import Frame
from ...numerics.blocks import legendre
from ...numerics.fft import ifft
from ..model.basis import Basis
from ..model.spectra import Spectra, blocks_of, filtered, from_blocks, smeared, to_blocks
from ..model.symbols import SoftSignal
from .expansion import Expansion, Parameters, segment_sums

#: Polynomials are added until they leave out only this share of the prior's power.
LEFT_OUT, MAX_ORDER = 6e-5, 5


class BlockExpansion(Expansion):
    def __init__(self, frame: Frame, in_time: Basis, in_delay: np.ndarray) -> None:
        super().__init__(in_time.vectors, in_delay, lead=0)
        self.blocks = blocks = blocks_of(frame, len(in_delay))
        # Phase noise has no order at which it ends, so only what one more would add counts.
        fits = blocks.fit(in_time.vectors, MAX_ORDER)[:, : frame.num_blocks]
        shares = np.mean(fits**2, 1) @ in_time.powers
        self.order = next((p for p in range(1, MAX_ORDER) if shares[p] < LEFT_OUT), MAX_ORDER)
        #: `[P·block, Q]`, from the basis in time to the polynomials.
        self.to_polynomials = blocks.fit(in_time.vectors, self.order).reshape(
            -1, len(in_time.powers)
        )
        self._owners = np.arange(blocks.size) // blocks.length

    @property
    def realized(self) -> np.ndarray:
        by_block = self.to_polynomials.reshape(self.order, self.blocks.num_blocks, -1)
        samples = np.einsum("pm,pnq->nmq", legendre(self.blocks.length, self.order), by_block)
        return samples.reshape(-1, by_block.shape[-1])[: self.blocks.size]

    def by_block(self, coefficients: tf.Tensor) -> tf.Tensor:
        """`[batch, antenna, stream, P, block, L]`."""
        g = transform(self.to_polynomials, self.in_taps(coefficients))
        return transposed(reshape(g, [self.order, self.blocks.num_blocks], 4), [5, 4, 3, 0, 1, 2])

    def response(self, coefficients: tf.Tensor) -> tf.Tensor:
        """The spectra of `by_block`, with an FFT for each basis vector, not each polynomial."""
        spectra = self.blocks.spectrum(tf.transpose(self.in_taps(coefficients), [4, 3, 2, 0, 1]))
        mixed = _mix(self.to_polynomials, spectra)
        return tf.reshape(
            mixed, [*shape_of(mixed)[:3], self.order, self.blocks.num_blocks, mixed.shape[-1]]
        )

    def pool(self, table: np.ndarray) -> np.ndarray:
        starts = np.arange(0, len(table), self.blocks.length)
        return (np.add.reduceat(table, starts).T / np.bincount(self._owners)).T

    def from_segments(self, x: tf.Tensor, step: int) -> tf.Tensor:
        return transform(self.pool(np.eye(x.shape[0])[np.arange(self.blocks.size) // step]), x)

    def channel(self, parameters: Parameters) -> Spectra:
        phase = parameters.phase
        return Spectra(
            coefficients=self.by_block(parameters.coefficients),
            response=stored(self.response(parameters.coefficients)),
            rotation=stored(phasor(0 * parameters.relative_error if phase is None else phase)),
            ratio=parameters.ratio,
            err_var=tf.transpose(parameters.tap_error, [4, 3, 2, 0, 1]),
            relative_error=tf.nn.relu(parameters.relative_error),
        )

    def gains(self, parameters: Parameters) -> tf.Tensor:
        power = tf.transpose(
            short_sum(abs2(self.by_block(parameters.coefficients)), 3), [3, 4, 2, 1, 0]
        )
        return power * (1 + abs2(parameters.ratio))[:, None] + parameters.tap_error

    def levels(self, gains: tf.Tensor, signal: SoftSignal) -> tuple[tf.Tensor, tf.Tensor]:
        both = tf.complex(signal.variance, signal.power)  # two real signals share each FFT
        both = smeared(self.blocks, tf.transpose(gains, [4, 3, 2, 0, 1]), both)
        return tf.nn.relu(tf.math.real(both)), tf.nn.relu(tf.math.imag(both))

    def regression(self, x: tf.Tensor, ratio: tf.Tensor) -> "BlockRegression":
        return BlockRegression(self, x, ratio)


def _mix(matrix: np.ndarray, x: tf.Tensor) -> tf.Tensor:
    """A real matrix times the last axis but one."""
    return tf.matmul(tf.constant(matrix, x.dtype), x)


class BlockRegression:
    def __init__(self, expansion: BlockExpansion, x: tf.Tensor, ratio: tf.Tensor) -> None:
        self._expansion, self._blocks = expansion, expansion.blocks
        x = to_blocks(self._blocks, x)
        self._power = abs2(x)
        self._image = stored(self._blocks.analyse(tf.math.conj(x)))
        self._sent = stored(
            self._blocks.analyse(x) + tf.transpose(ratio)[:, :, None, None] * self._image
        )

    def predict(self, coefficients: tf.Tensor) -> tf.Tensor:
        response = self._expansion.response(coefficients)
        return from_blocks(self._blocks, filtered(self._blocks, response, self._sent))

    def images(self, coefficients: tf.Tensor) -> tf.Tensor:
        spectra = self._expansion.response(coefficients) * self._image[:, None, :, None]
        return transposed(self._blocks.join(self._blocks.combine(spectra)), [3, 2, 1, 0])

    def match(self, residual: tf.Tensor) -> tf.Tensor:
        expansion, blocks = self._expansion, self._blocks
        spectra = blocks.expand(to_blocks(blocks, residual), expansion.order)[:, :, None]
        cross = spectra * tf.math.conj(self._sent)[:, None, :, None]
        cross = tf.reshape(
            cross, [*shape_of(cross)[:3], len(expansion.to_polynomials), blocks.fft_size]
        )
        taps = ifft(_mix(expansion.to_polynomials.T, cross))[..., : blocks.num_taps]
        return expansion.along_delay(expansion.in_delay.T, tf.transpose(taps, [3, 4, 2, 1, 0]))

    def information(self, weight: tf.Tensor, level: tf.Tensor, step: int) -> tf.Tensor:
        """Exact for each tap over the whole frame, and shared among the segments as `level` is."""
        expansion, blocks, kind = self._expansion, self._blocks, self._sent.dtype
        power = blocks.analyse(tf.cast(self._power, kind))[:, None]
        weights = blocks.spectrum(tf.cast(to_blocks(blocks, weight), kind))[:, :, None]
        by_tap = ifft(tf.reduce_sum(weights * tf.math.conj(power), 3))[..., : blocks.num_taps]
        by_tap = tf.transpose(tf.abs(tf.math.real(by_tap)))[None]
        shares = segment_sums(weight * tf.nn.relu(level), step) + TINY
        shares /= tf.reduce_sum(shares, 0)
        return shares[:, None, None] * expansion.along_delay(expansion.in_delay.T**2, by_tap)
