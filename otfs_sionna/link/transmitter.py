"""From coded bits to samples, and the energy that those take."""

from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.mapping import BinarySource, Constellation, Mapper

from ..core.tensors import abs2, pad_to
from ..frame.frame import Frame


class Transmitter:
    """Maps and modulates. Its signals have `length` samples, of which the frame may fill fewer."""

    def __init__(
        self,
        frame: Frame,
        constellation: Constellation,
        length: int,
        precoder: np.ndarray | None,
        precision: str,
    ) -> None:
        self.frame, self.constellation, self._length = frame, constellation, length
        self._mapper = Mapper(constellation=constellation, precision=precision)
        self._modulator = frame.modulator(precision)
        self._gain = 1.0 if precoder is None else float(np.mean(np.sum(np.abs(precoder) ** 2, 0)))

    def __call__(self, coded: tf.Tensor) -> tf.Tensor:
        """`x [batch, 1, num_streams, length]`, from the bits of each stream."""
        return pad_to(self._modulator(self._mapper(coded)), self._length)

    def pilot(self) -> tf.Tensor:
        """The frame without its data."""
        shape = [1, 1, self.frame.num_streams, self.frame.num_data_symbols]
        return pad_to(self._modulator(tf.zeros(shape, self._mapper.cdtype)), self._length)

    def random_bits(self, batch_size: Any) -> tf.Tensor:
        # All links of one length draw as many bits, so that a seed gives them the same channels.
        size = self.constellation.num_bits_per_symbol
        source = BinarySource(self._mapper.precision)  # it keeps the generator of the moment
        bits = source([batch_size, 1, self.frame.num_streams, self._length * size])
        return bits[..., : self.frame.num_data_symbols * size]

    def signals(self, batch_size: Any) -> tf.Tensor:
        return self(self.random_bits(batch_size))[..., : self.frame.num_time_samples]

    def symbol_energy(self) -> tf.Tensor:
        return tf.reduce_mean(abs2(tf.cast(self.constellation(), self._mapper.cdtype)))

    def frame_energy(self, symbol_energy: Any) -> Any:
        """All that is radiated: streams, pilots and prefixes, behind any precoder."""
        return self._gain * self.frame.frame_energy(symbol_energy)
