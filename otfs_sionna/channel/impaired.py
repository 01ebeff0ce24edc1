"""The whole way from the modulator to the receiver, and its true effective channel."""

from typing import Any, NamedTuple

import tensorflow as tf
from sionna.phy.channel import AWGN, ChannelModel

from ..core import checks
from ..core.estimate import ChannelEstimate
from ..core.parts import Composite
from ..core.tensors import phasor, shape_of
from ..core.value import serializable
from ..core.windows import cut_window
from ..impairments.cfo import CFOChannel, cfo_phase
from ..impairments.iq_imbalance import TransmitIQImbalance, iq_gains
from ..impairments.own import OwnImpairments, apply_in_turn, as_list
from ..impairments.phase_noise import PhaseNoise
from ..impairments.settings import Impairments
from ..impairments.spectrum import PhaseNoiseSpectrum
from ..impairments.timing_offset import TimingOffset
from ..waveform.grid import DelayDopplerGrid
from .interpolated import InterpolatedTimeChannel


class Realization(NamedTuple):
    """All that an `ImpairedChannel` drew for a batch, but the noise."""

    h_time: tf.Tensor  #: `[batch, 1, num_rx_ant, 1, 1, num_time_samples + L − 1, L]`
    amplitude_db: tf.Tensor  #: `[batch, 1]`
    phase_deg: tf.Tensor  #: `[batch, 1]`
    offset: tf.Tensor  #: `[batch, 1]`, in samples
    cfo: tf.Tensor  #: `[batch, 1]`, in Doppler bins
    phase: tf.Tensor  #: `[batch, 1, T]`, the phase noise on `y`, in radians


@serializable
class ImpairedChannel(Composite):
    """IQ imbalance, multipath, timing offset, CFO, phase noise and noise, in this order.

    Call with any time signal `x [batch, 1, 1, grid.num_time_samples]` and optionally `no`; returns
    `y [batch, 1, num_rx_ant, num_time_samples + l_max − l_min + largest offset]`.

    Args:
        grid: Sets the sample rate, the signal's length and the unit of the CFO.
        channel_model: Any Sionna channel model with one transmit antenna and one receiver.
        impairments: By default none.
        l_min, l_max, max_doppler, normalize_channel: As for `InterpolatedTimeChannel`.
        return_params: Return `(y, Realization)`.
        transmit_impairments: Further callables `x -> x`, applied after the IQ imbalance. The true
            channel leaves them out.
    """

    def __init__(
        self,
        grid: DelayDopplerGrid,
        channel_model: ChannelModel,
        impairments: Impairments | None = None,
        l_min: int | None = None,
        l_max: int | None = None,
        max_doppler: float | None = None,
        normalize_channel: bool = False,
        return_params: bool = False,
        *,
        transmit_impairments: OwnImpairments = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.grid = checks.instance("grid", grid, DelayDopplerGrid)
        self.channel_model, self.max_doppler = channel_model, max_doppler
        self.normalize_channel, self.return_params = normalize_channel, bool(return_params)
        settings = checks.instance("impairments", impairments or Impairments(), Impairments)
        self.impairments = settings
        self.transmit_impairments = as_list("transmit_impairments", transmit_impairments)
        self._adopt(*self.transmit_impairments)
        self._multipath = InterpolatedTimeChannel(
            *(channel_model, grid.sample_rate, grid.num_time_samples, l_min, l_max, max_doppler),
            normalize_channel=normalize_channel,
            return_channel=True,
            precision=self.precision,
        )
        self.l_min, self.l_max = self._multipath.l_min, self._multipath.l_max
        common: dict[str, Any] = {"return_params": True, "precision": self.precision}
        self._iq = TransmitIQImbalance(settings.amplitude_db, settings.phase_deg, **common)
        self._delay = TimingOffset(settings.timing_offset, **common)
        self._cfo = CFOChannel(grid, settings.cfo, **common)
        if isinstance(settings.phase_noise, PhaseNoiseSpectrum):
            self._phase_noise = PhaseNoise(
                grid.sample_rate, spectrum=settings.phase_noise, **common
            )
        else:
            self._phase_noise = PhaseNoise(grid.sample_rate, settings.phase_noise, **common)
        self._awgn = AWGN(precision=self.precision)

    def call(self, x: tf.Tensor, no: Any = None) -> Any:
        x = self.as_complex(x)
        checks.shape("x", x, ["batch", 1, 1, self.grid.num_time_samples], "one transmit antenna")
        x, (amplitude_db, phase_deg) = self._iq(x)
        x = apply_in_turn("transmit_impairments", self.transmit_impairments, x)
        y, h_time = self._multipath(x)
        checks.shape("The channel model's output", y, ["batch", 1, "ant", "T"], "one receiver")
        y, offset = self._delay(y)
        y, cfo = self._cfo(y)
        y, phase = self._phase_noise(y)
        if no is not None:
            y = self._awgn(y, self.as_variance("no", no))
        drawn = Realization(h_time, amplitude_db, phase_deg, offset, cfo, phase)
        return (y, drawn) if self.return_params else y

    def _call_on_a_sample(self) -> None:
        self(tf.ones([1, 1, self.grid.num_streams, self.grid.num_time_samples], self.cdtype))

    def true_csi(self, y: tf.Tensor, drawn: Realization) -> tuple[tf.Tensor, ChannelEstimate]:
        """The OTFS frame cut from `y` at its true start, and its true effective channel."""
        grid, y, drawn = self.grid, self.as_complex(y), Realization(*drawn)
        prefix = grid.cyclic_prefix_length
        grid.check_prefix(self.l_min, self.l_max)
        start = drawn.offset + prefix
        phase = drawn.phase + cfo_phase(drawn.cfo, grid.size, drawn.phase.shape[-1])
        rotation = phasor(cut_window(phase, start, grid.size))[:, :, None, None, None, :, None]
        h = rotation * drawn.h_time[..., prefix : prefix + grid.size, :]
        gains = iq_gains(drawn.amplitude_db, drawn.phase_deg)
        direct, image = (tf.reshape(gain, [-1, 1, 1, 1, 1, 1, 1]) * h for gain in gains)
        frame = cut_window(y, tf.broadcast_to(start[..., None], shape_of(y)[:-1]), grid.size)
        return frame, ChannelEstimate(direct, image, drawn.cfo, tf.zeros([1] * 7, self.rdtype))
