"""What lies between a link's receive antennas and its samples."""

from typing import NamedTuple

import tensorflow as tf

from ..core.tensors import abs2, scale
from .clock_offset import ClockOffset, resample
from .dc_offset import DCOffset
from .iq_imbalance import ReceiveIQImbalance, receive_gains
from .quantizer import Quantizer
from .settings import Impairments


class Mixer(NamedTuple):
    """y = direct·x + image·conj(x) + offset. Each is `[batch, 1, num_rx_ant, 1]`."""

    direct: tf.Tensor
    image: tf.Tensor
    offset: tf.Tensor


class FrontEnd:
    """The sampling clock, which comes before the noise, and then the mixer and the converter."""

    def __init__(self, settings: Impairments, precision: str) -> None:
        s = settings
        self.clock = ClockOffset(s.clock_ppm, precision=precision)
        self._iq = ReceiveIQImbalance(s.rx_amplitude_db, s.rx_phase_deg, True, precision=precision)
        self._dc = self.converter = None
        if s.dc_offset_db is not None:
            self._dc = DCOffset(s.dc_offset_db, True, precision=precision)
        if s.adc_bits is not None:
            self.converter = Quantizer(s.adc_bits, s.adc_backoff_db, precision=precision)
        self.has_image = (s.rx_amplitude_db, s.rx_phase_deg) != (0, 0)
        self.has_mixer = self.has_image or self._dc is not None

    def _convert(self, y: tf.Tensor) -> tf.Tensor:
        return self.converter(y) if self.converter else y

    def __call__(self, y: tf.Tensor) -> tuple[tf.Tensor, Mixer | None]:
        """The samples, and what the mixer drew if it is not ideal."""
        if not self.has_mixer:
            return self._convert(y), None
        y, imbalance = self._iq(y)
        y, offset = self._dc(y) if self._dc else (y, tf.zeros_like(y[..., 0]))
        parts = (*receive_gains(*imbalance), offset)
        return self._convert(y), Mixer(*(part[..., None] for part in parts))

    def again(self, x: tf.Tensor, mixer: Mixer) -> tf.Tensor:
        """Another signal through the same hardware."""
        return self._convert(mixer.direct * x + mixer.image * tf.math.conj(x) + mixer.offset)

    def undo(self, y: tf.Tensor, mixer: Mixer | None) -> tf.Tensor:
        """With the true parameters, for a reference. The converter's error stays."""
        if mixer is not None:
            y -= mixer.offset
            y = tf.math.conj(mixer.direct) * y - mixer.image * tf.math.conj(y)
            y = scale(y, 1 / (abs2(mixer.direct) - abs2(mixer.image)))
        return resample(y, 1 + 1e-6 * self.clock.ppm) if self.clock.ppm else y
