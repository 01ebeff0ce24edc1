"""The whole way from the modulator to the receiver, and its true effective channel."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.channel import AWGN, ChannelModel

from ..core import checks
from ..core.estimate import ChannelEstimate
from ..core.parts import Composite
from ..core.random import split_stream
from ..core.tensors import abs2, phasor, shape_of
from ..core.value import serializable
from ..core.windows import cut_window
from ..frame.frame import Frame
from ..frame.layout import Layout
from ..impairments.amplifier import PowerAmplifier, linear_gain
from ..impairments.cfo import CFOChannel, cfo_phase
from ..impairments.front_end import FrontEnd
from ..impairments.iq_imbalance import TransmitIQImbalance, iq_gains
from ..impairments.own import OwnImpairments, apply_in_turn, as_list
from ..impairments.phase_noise import PhaseNoise
from ..impairments.settings import Impairments
from ..impairments.spectrum import PhaseNoiseSpectrum
from ..impairments.timing_offset import TimingOffset
from .draws import own_batch_size
from .interpolated import InterpolatedTimeChannel
from .survey import Survey


class Realization(NamedTuple):
    """All that an `ImpairedChannel` drew for a batch, but the noise.

    Attributes:
        h_time: `[batch, 1, num_rx_ant, 1, num_streams, num_time_samples + L − 1, L]`, the taps.
            They include any amplifier's gain.
        amplitude_db, phase_deg: `[batch, num_streams]`, the transmitter's IQ imbalance.
        offset: `[batch, 1]`, in samples.
        cfo: `[batch, 1]`, in Doppler bins.
        phase: `[batch, 1, T]`, the phase noise on `y`, in radians.
    """

    h_time: tf.Tensor
    amplitude_db: tf.Tensor
    phase_deg: tf.Tensor
    offset: tf.Tensor
    cfo: tf.Tensor
    phase: tf.Tensor


class _Chosen(threading.local):
    nodes: tuple["ImpairedChannel", tf.Tensor, int] | None = None


_chosen = _Chosen()


def _checked_precoder(precoder: Any, num_streams: int) -> np.ndarray | None:
    if precoder is None:
        return None
    matrix = np.array(precoder, complex)
    if (
        matrix.ndim != 2
        or matrix.shape[1] != num_streams
        or not np.isfinite(matrix).all()
        or not matrix.any()
    ):
        raise ValueError(
            f"precoder has shape {matrix.shape}: it must be a finite, nonzero [num_tx_ant, "
            f"{num_streams}], "
            "with a column for each stream."
        )
    return matrix


@serializable
class ImpairedChannel(Composite):
    r"""The whole way from the modulator to the receiver.

    In order: the transmitter's IQ imbalance and amplifier, multipath, timing offset τ, CFO ε, phase
    noise φ, clock offset, noise w, and the receiver's IQ imbalance, DC offset and converter.
    Without the amplifier and the receiver's own errors, that is

    $$y[k + \tau] = e^{j (2\pi \varepsilon (k + \tau) / MN + \varphi[k + \tau])}
    \sum_l h[k, l]\, (\mu\, x[k - l] + \nu\, x^*[k - l]) + w[k + \tau]$$

    Args:
        grid: Sets the sample rate, the signal's length and the unit of the CFO.
        channel_model: Any Sionna channel model with one transmitter and one receiver.
        impairments: By default none.
        l_min, l_max, max_doppler, normalize_channel: As for `InterpolatedTimeChannel`. If its
            default taps do not fit the prefix, they follow the model's real delays.
        return_params: Return `(y, Realization)`.
        transmit_impairments: Further callables `x -> x`, applied after the IQ imbalance. The true
            channel leaves them out.
        precoder: `[num_tx_ant, num_streams]`, which maps the impaired streams onto the model's
            antennas. `h_time` is then that of the streams.
        precision: `"single"` or `"double"`; by default Sionna's.

    Input:
        x: `[batch, 1, num_streams, grid.num_time_samples]`, any complex signal.
        no: Optionally, the noise variance.

    Output:
        y: `[batch, 1, num_rx_ant, num_time_samples + l_max − l_min + largest offset]`.

    Example:
        >>> grid = otfs.DelayDopplerGrid(16, 4, 2)
        >>> path = otfs.ImpairedChannel(grid, otfs.EVA(2700.0, 960e3), otfs.Impairments.paper(grid))
        >>> path(np.ones([2, 1, 1, 66], complex), 0.01).shape
        TensorShape([2, 1, 1, 83])
    """

    def __init__(
        self,
        grid: Frame,
        channel_model: ChannelModel,
        impairments: Impairments | None = None,
        l_min: int | None = None,
        l_max: int | None = None,
        max_doppler: float | None = None,
        normalize_channel: bool = False,
        return_params: bool = False,
        *,
        transmit_impairments: OwnImpairments = None,
        precoder: Any = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision=precision, **kwargs)
        self.grid = checks.instance("grid", grid, Frame)
        self.channel_model, self.max_doppler = channel_model, max_doppler
        self.normalize_channel, self.return_params = normalize_channel, bool(return_params)
        settings = checks.instance("impairments", impairments or Impairments(), Impairments)
        self.impairments = settings
        self.transmit_impairments = as_list("transmit_impairments", transmit_impairments)
        self._adopt(*self.transmit_impairments)
        self.precoder = _checked_precoder(precoder, grid.num_streams)
        if l_min is None and l_max is None:
            checks.instance("channel_model", channel_model, ChannelModel)
            survey = Survey(channel_model, grid.sample_rate, settings.pulse())
            l_min, l_max = survey.sionna_taps()
            if l_max - l_min > grid.cyclic_prefix_length:
                l_min, l_max = survey.fitted_taps(grid.cyclic_prefix_length)
        self.multipath = InterpolatedTimeChannel(
            channel_model,
            grid.sample_rate,
            grid.num_time_samples,
            l_min=l_min,
            l_max=l_max,
            max_doppler=max_doppler,
            normalize_channel=normalize_channel,
            rolloff=settings.rolloff,
            fractional_timing=settings.fractional_timing,
            precision=self.precision,
        )
        self.l_min, self.l_max = self.multipath.l_min, self.multipath.l_max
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
        self.amplifier = None
        if settings.backoff_db is not None:
            self.amplifier = PowerAmplifier(
                settings.backoff_db, settings.smoothness, precision=self.precision
            )
        self._awgn = AWGN(precision=self.precision)
        self.front_end = FrontEnd(settings, self.precision)

    def call(self, x: tf.Tensor, no: Any = None) -> Any:
        y, drawn, _ = self.propagate(x)
        y = self.front_end.clock(y)
        if no is not None:
            y = self._awgn(y, self.as_variance("no", no))
        y, _ = self.front_end(y)
        return (y, drawn) if self.return_params else y

    def propagate(
        self, x: tf.Tensor, pilot: tf.Tensor | None = None
    ) -> tuple[tf.Tensor, Realization, tf.Tensor | None]:
        """The signal at the antennas, and what was drawn.

        An amplifier may treat the `pilot`, the known part of `x`, otherwise than the data. Given
        that, `h_time` has the gain of the data, and the third result is the part of the signal by
        which the pilot differs from what `h_time` makes of it.
        """
        x = self.as_complex(x)
        expected = ["batch", 1, self.grid.num_streams, self.grid.num_time_samples]
        checks.shape("x", x, expected, "one transmitter, with the grid's streams")
        next_stream = split_stream()
        next_stream()
        x, (amplitude_db, phase_deg) = self._iq(tf.transpose(x, [0, 2, 1, 3]))  # a draw a stream
        x = tf.transpose(x, [0, 2, 1, 3])
        x = apply_in_turn("transmit_impairments", self.transmit_impairments, x)
        sent = self.amplifier(x) if self.amplifier else x
        next_stream()
        nodes = self._chosen_nodes() or self.draw_nodes(shape_of(x)[0])
        y, h_time = self.multipath.through(sent, *nodes)
        next_stream()
        y, offset = self._delay(y)
        y, cfo = self._cfo(y)
        y, phase = self._phase_noise(y)
        next_stream()
        error = None
        if self.amplifier:
            gain = linear_gain(x, sent)
            if pilot is not None:
                direct, image = (g[:, None, :, None] for g in iq_gains(amplitude_db, phase_deg))
                pilot = direct * pilot + image * tf.math.conj(pilot)
                gain, error = self.amplifier.gain_and_pilot_error(x, sent, pilot)
                error = self._delay(self.multipath.through(error, *nodes)[0], offset)[0]
                error = self._phase_noise(self._cfo(error, cfo)[0], phase)[0]
            h_time *= gain[:, None, None, :, :, None, None]
        return y, Realization(h_time, amplitude_db, phase_deg, offset, cfo, phase), error

    def draw_nodes(self, batch_size: Any) -> tuple[tf.Tensor, int]:
        """As `InterpolatedTimeChannel.draw_nodes`, from the streams to the receiver."""
        nodes, step = self.multipath.draw_nodes(batch_size)
        _, num_rx, _, num_tx, num_tx_ant = nodes.shape[:5]
        if num_rx not in (None, 1) or num_tx not in (None, 1):
            raise ValueError(
                f"The channel model has num_tx={num_tx} and num_rx={num_rx}: a link needs one "
                "transmitter and one receiver."
            )
        self.check_transmit_antennas(num_tx_ant)
        if self.precoder is not None:
            nodes = tf.einsum("bratinl,is->bratsnl", nodes, tf.constant(self.precoder, nodes.dtype))
        return nodes, step

    @contextmanager
    def using(self, nodes: tf.Tensor, step: int) -> Iterator[None]:
        """Within it, this thread's calls take these channels in place of a draw."""
        before, _chosen.nodes = _chosen.nodes, (self, nodes, step)
        try:
            yield
        finally:
            _chosen.nodes = before

    def _chosen_nodes(self) -> tuple[tf.Tensor, int] | None:
        return _chosen.nodes[1:] if _chosen.nodes and _chosen.nodes[0] is self else None

    def draw_without_signal(self, batch_size: int) -> tuple[tf.Tensor, int, Realization]:
        """The nodes, their step, and the rest of a call's draws: for statistics, at little cost."""
        _, (amplitude_db, phase_deg) = self._iq(
            tf.zeros([batch_size, self.grid.num_streams, 1, 1], self.cdtype)
        )
        nodes, step = self.draw_nodes(batch_size)
        length = self.grid.num_time_samples + self.l_max - self.l_min
        y, offset = self._delay(tf.zeros([batch_size, 1, 1, length], self.cdtype))
        cfo, phase = self._cfo(y[..., :1])[1], self._phase_noise(y)[1]
        return nodes, step, Realization(None, amplitude_db, phase_deg, offset, cfo, phase)

    def check_transmit_antennas(self, num_tx_ant: int | None) -> None:
        streams = self.grid.num_streams
        if num_tx_ant not in (None, streams if self.precoder is None else len(self.precoder)):
            given = (
                "no precoder"
                if self.precoder is None
                else f"a precoder of shape {self.precoder.shape}"
            )
            raise ValueError(
                f"The channel model has num_tx_ant={num_tx_ant}, for num_streams={streams} and "
                f"{given}: "
                f"give it an antenna a stream, or pass a precoder of shape {(num_tx_ant, streams)}."
            )

    def _call_on_a_sample(self) -> None:
        batch_size = own_batch_size(self.channel_model) or 1
        self(
            tf.ones([batch_size, 1, self.grid.num_streams, self.grid.num_time_samples], self.cdtype)
        )

    @tf.autograph.experimental.do_not_convert
    def true_csi(
        self, y: tf.Tensor, drawn: Realization, frame: Frame | None = None
    ) -> tuple[tf.Tensor, ChannelEstimate]:
        """The frame cut from `y` at its true start, and its true effective channel.

        That leaves out the receiver's clock, mixer and converter. `frame` is the format that was
        sent, if it is not the grid's.
        """
        frame = frame or self.grid
        frame.check_prefix(self.l_min, self.l_max)
        window, truth = self.true_window(y, drawn, frame.layout, frame.window_start)
        num_taps = truth.h.shape[-1]
        if (turns := frame.tap_turns(num_taps)) is not None:
            truth = truth._replace(h=truth.h * turns, h_image=truth.h_image * turns.conj())
        if (beyond := frame.beyond_prefix(num_taps)) is not None:
            # The right signal is missing, and a wrong one is there.
            truth = truth._replace(err_var=2 * abs2(truth.h) * beyond)
        return window, truth

    @tf.autograph.experimental.do_not_convert
    def true_window(
        self, y: tf.Tensor, drawn: Realization, layout: Layout, late: int = 0
    ) -> tuple[tf.Tensor, ChannelEstimate]:
        """The same for a bare layout with cyclic prefixes, and a window `late` by some samples."""
        y, drawn = self.as_complex(y), Realization(*drawn)

        def window(x: tf.Tensor) -> tf.Tensor:
            start = tf.reshape(drawn.offset + late, [-1] + [1] * (x.shape.rank - 2))
            sent = cut_window(x, tf.broadcast_to(start, shape_of(x)[:-1]), layout.num_time_samples)
            return layout.crop(sent, layout.prefix, axis=-1)

        phase = drawn.phase + cfo_phase(drawn.cfo, self.grid.duration, drawn.phase.shape[-1])
        h = layout.crop(
            drawn.h_time[..., late : late + layout.num_time_samples, :], layout.prefix, axis=-2
        )
        h *= phasor(window(phase))[:, :, None, None, None, :, None]
        gains = iq_gains(drawn.amplitude_db, drawn.phase_deg)
        direct, image = (gain[:, None, None, None, :, None, None] * h for gain in gains)
        return window(y), ChannelEstimate(direct, image, drawn.cfo, tf.zeros([1] * 7, self.rdtype))
