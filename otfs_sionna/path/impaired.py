"""The whole way from the modulator to the receiver, and its true effective channel."""

from collections.abc import Iterable, Sequence
from itertools import takewhile
from typing import Any, TypeVar

import tensorflow as tf
from sionna.phy.channel import ChannelModel

from ..channel.draws import own_batch_size
from ..channel.interpolated import InterpolatedTimeChannel
from ..channel.survey import Survey, check_model
from ..core import checks
from ..core.estimate import ChannelEstimate
from ..core.parts import Composite
from ..core.random import split_stream
from ..core.tensors import shape_of
from ..core.value import serializable
from ..frame.frame import Frame
from ..impairments.amplifier import Amplifier, AmplifierStage
from ..impairments.noise import NoiseStage
from ..impairments.own import OwnImpairments, as_list
from ..impairments.settings import Impairments
from ..impairments.stage import Drawn, Response, Shape, Stage
from .propagation import ChannelStage, checked_precoder
from .realization import Realization
from .stages import FRONT_END, RECEIVER, TRANSMITTER
from .truth import true_channel, true_window

S = TypeVar("S", bound=Stage)


@serializable
class ImpairedChannel(Composite):
    r"""The whole way from the modulator to the receiver.

    In order: the transmitter's IQ imbalance, oscillator and amplifier, multipath, timing offset τ,
    CFO ε, phase noise φ, clock offset, noise w, and the receiver's IQ imbalance, DC offset and
    converter. With the paper's impairments alone, that is

    $$y[k + \tau] = e^{j (2\pi \varepsilon (k + \tau) / MN + \varphi[k + \tau])}
    \sum_l h[k, l]\, (\mu\, x[k - l] + \nu\, x^*[k - l]) + w[k + \tau]$$

    Each call draws all of that anew. To send several signals over one channel, `draw` it once and
    `apply` it to each.

    Args:
        grid: Sets the sample rate, the signal's length and the unit of the CFO.
        channel_model: Any Sionna channel model with one transmitter and one receiver.
        impairments: By default none.
        l_min, l_max, max_doppler, normalize_channel: As for `InterpolatedTimeChannel`. If its
            default taps do not fit the prefix, they follow the model's real delays.
        return_params: Return `(y, Realization)`.
        transmit_impairments: Further callables `x -> x`, applied after the IQ imbalance. The true
            channel holds their widely linear part, if all are layers of this package.
        precoder: `[num_tx_ant, num_streams]`, which maps the impaired streams onto the model's
            antennas. `h_time` is then that of the streams.
        unit_gain: Divide by the model's mean gain, which keeps its fading.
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
        unit_gain: bool = False,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision=precision, **kwargs)
        self.grid = checks.instance("grid", grid, Frame)
        self.channel_model = check_model("channel_model", channel_model)
        self.max_doppler, self.normalize_channel = max_doppler, normalize_channel
        self.return_params, self.unit_gain = bool(return_params), bool(unit_gain)
        settings = checks.optional("impairments", impairments, Impairments) or Impairments()
        self.impairments = settings
        self.transmit_impairments = as_list("transmit_impairments", transmit_impairments)
        self._adopt(*self.transmit_impairments)
        self.precoder = checked_precoder(precoder, grid.num_streams)
        if l_min is None and l_max is None:
            survey = Survey(channel_model, grid.sample_rate, settings.pulse(grid.sample_rate))
            l_min, l_max = survey.sionna_taps()
            if l_max - l_min > grid.cyclic_prefix_length:
                l_min, l_max = survey.fitted_taps(grid.cyclic_prefix_length)
        self.multipath = multipath = InterpolatedTimeChannel(
            *(channel_model, grid.sample_rate, grid.num_time_samples, l_min, l_max),
            max_doppler=max_doppler,
            normalize_channel=normalize_channel,
            rolloff=settings.rolloff,
            fractional_timing=settings.fractional_timing,
            precision=self.precision,
        )
        self.l_min, self.l_max = multipath.l_min, multipath.l_max
        setup = settings, grid, self.precision, tuple(self.transmit_impairments)
        before, after, front_end = (
            tuple(stage for kind in kinds if (stage := kind(*setup)).is_used)
            for kinds in (TRANSMITTER, RECEIVER, FRONT_END)
        )
        amplifier = next((x.layer for x in before if isinstance(x, AmplifierStage)), None)
        is_filtered = amplifier and self.l_min and settings.pulse(grid.sample_rate).is_filtered
        self.channel_stage = ChannelStage(
            *setup,
            multipath=multipath,
            precoder=self.precoder,
            unit_gain=self.unit_gain,
            response=amplifier.response if amplifier and is_filtered else None,
        )
        self._linear, self._front_end = (*before, self.channel_stage, *after), front_end

    def stage(self, kind: type[S]) -> S | None:
        """The stage of that kind, if it is in use."""
        return next((x for x in (*self._linear, *self._front_end) if isinstance(x, kind)), None)

    @property
    def amplifier(self) -> Amplifier | None:
        return stage.layer if (stage := self.stage(AmplifierStage)) else None

    def call(self, x: tf.Tensor, no: Any = None) -> Any:
        drawn: Drawn = {}
        x = self._signal(x, self.grid.num_time_samples)
        y = self.digitize(self.propagate(x, drawn)[0], drawn, no)
        if not self.return_params:
            return y
        # A symbolic tensor could not be interpolated later.
        return y, Realization(drawn | {"h_time": Realization(drawn).h_time})

    @tf.autograph.experimental.do_not_convert
    def draw(self, batch_size: Any, duration: int | None = None) -> Realization:
        """A channel and impairments for `duration` samples on end; by default for one frame."""
        return self._draw((*self._linear, *self._front_end), batch_size, duration)

    def draw_linear(self, batch_size: Any) -> Realization:
        """The same without the front end, which the true channel leaves out."""
        return self._draw(self._linear, batch_size, None)

    def draw_channel(self, batch_size: Any) -> Realization:
        """The channel alone. Where it is applied, the other stages draw for themselves."""
        shape = Shape(batch_size, self.grid.num_streams, self.grid.num_time_samples)
        return Realization(self.channel_stage.draw(shape))

    def _draw(self, stages: Iterable[Stage], batch_size: Any, duration: int | None) -> Realization:
        length = self.grid.num_time_samples if duration is None else duration
        size = checks.batch_size(batch_size)
        shape = Shape(size, self.grid.num_streams, checks.integer("duration", length, 1))
        drawn, next_stream = Drawn(), split_stream()
        for stage in stages:
            if stage.starts_stream:
                next_stream()
            drawn |= stage.draw(shape)
            shape = stage.shape_after(shape, drawn)
        return Realization(drawn)

    @tf.autograph.experimental.do_not_convert
    def apply(self, x: Any, drawn: Realization, start: int = 0, no: Any = None) -> tf.Tensor:
        """What is received of `x [batch, 1, num_streams, T]`, sent from sample `start` on.

        The result begins at that sample too, and ends with its tail. So the results of signals in a
        row, added where they overlap, are that of one long signal. The amplifier's saturation, the
        DC offset and the converter's gain follow the power of each `x`. Given `no`, it adds noise.
        """
        x = self._signal(x)
        start, values = self._checked_start(drawn, start, x.shape[-1]), dict(drawn.values)
        return self.digitize(self.propagate(x, values, start)[0], values, no)

    @tf.autograph.experimental.do_not_convert
    def truth(
        self, drawn: Realization, x: Any = None, start: int = 0, frame: Frame | None = None
    ) -> ChannelEstimate:
        """The true effective channel of a frame that is sent from sample `start` on.

        It leaves out the receiver's clock, mixer and converter. An amplifier's gain depends on the
        signal, so with one, give the frame's samples `x`. `frame` is the format that was sent, if
        it is not the grid's.
        """
        frame = checks.optional("frame", frame, Frame) or self.grid
        frame.check_prefix(self.l_min, self.l_max)
        start = self._checked_start(drawn, start, frame.num_time_samples)
        if self.amplifier and x is not None:
            drawn = Realization(dict(drawn.values))
            self.propagate(self._signal(x), drawn.values, start)
        elif self.amplifier and "amplifier_gain" not in drawn.values:
            raise ValueError("x=None, but the amplifier's gain depends on it: give the sent frame.")
        return true_channel(frame, drawn, self.response(drawn), self.grid.duration, start)

    @tf.autograph.experimental.do_not_convert
    def true_csi(
        self,
        y: tf.Tensor,
        drawn: Realization,
        frame: Frame | None = None,
        *,
        x: Any = None,
        start: int = 0,
    ) -> tuple[tf.Tensor, ChannelEstimate]:
        """The frame cut from `y` at its true timing, and its `truth`."""
        truth = self.truth(drawn, x, start, frame)
        return true_window(frame or self.grid, self.as_complex(y), drawn.offset), truth

    def response(self, drawn: Realization) -> Response:
        response = Response()
        for stage in self._linear:
            response = stage.linearize(response, drawn.values)
        return response

    def propagate(
        self, x: tf.Tensor, drawn: Drawn, start: int = 0, pilot: tf.Tensor | None = None
    ) -> tuple[tf.Tensor, tf.Tensor | None]:
        """The signal ahead of the front end. What `drawn` lacks is drawn, and added to it.

        An amplifier may treat the `pilot`, the known part of `x`, otherwise than the data. Given
        that, the truth has the gain of the data, and the second result is the part of the signal by
        which the pilot differs from what the truth makes of it.
        """
        next_stream = split_stream()
        for stage in self._linear:
            if stage.starts_stream:
                next_stream()
            x, before = _through([stage], x, drawn, start), x
            pilot = None if pilot is None else stage.follow(pilot, before, x, drawn, start)
        next_stream()
        return x, pilot

    def transmitted(self, x: tf.Tensor, until: type[Stage]) -> tf.Tensor:
        """`x` behind the transmitter's stages that precede that kind."""
        stages = takewhile(lambda stage: not isinstance(stage, until | ChannelStage), self._linear)
        return _through(list(stages), x, {}, 0)

    def digitize(self, y: tf.Tensor, drawn: Drawn, no: Any, idle: bool = False) -> tf.Tensor:
        """The same for the front end. If it is `idle`, `y` is zeros, and only the noise passes."""
        stages = self._front_end
        if no is not None:
            drawn["no"] = self.as_variance("no", no)
        y = _through(stages[idle * list(map(type, stages)).index(NoiseStage) :], y, drawn, 0)
        drawn.pop("no", None)
        return y

    def undo_front_end(self, y: tf.Tensor, drawn: Drawn) -> tf.Tensor:
        """With the true parameters, for a reference. The converter's error stays."""
        for stage in reversed(self._front_end):
            y = stage.undo(y, drawn)
        return y

    def _signal(self, x: Any, length: int | str = "T") -> tf.Tensor:
        x, expected = self.as_complex(x), ["batch", 1, self.grid.num_streams, length]
        checks.shape("x", x, expected, "one transmitter, with the grid's streams")
        checks.known_length("x", x)
        return x

    def _checked_start(self, drawn: Realization, start: int, length: int) -> int:
        start = checks.integer("start", start, 0)
        if start + length > checks.instance("drawn", drawn, Realization).duration:
            raise ValueError(
                f"start={start} and {length} samples pass the end of a draw for {drawn.duration}: "
                f"draw with duration={start + length} or more."
            )
        return start

    def _call_on_a_sample(self) -> None:
        shape = [1, self.grid.num_streams, self.grid.num_time_samples]
        self(tf.ones([own_batch_size(self.channel_model) or 1, *shape], self.cdtype))


def _through(stages: Sequence[Stage], x: tf.Tensor, drawn: Drawn, start: int) -> tf.Tensor:
    for stage in stages:
        if not drawn.keys() >= set(stage.parameters):
            batch, _, antennas, length = shape_of(x)
            drawn |= stage.draw(Shape(batch, antennas, start + length)) | drawn
        x = stage.apply(x, drawn, start)
    return x
