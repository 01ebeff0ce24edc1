"""An impairment as one step of a link's path."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import tensorflow as tf
from sionna.phy import dtypes

from ..core.checks import Parameter
from ..frame.frame import Frame
from .base import uniform
from .settings import Impairments

#: What has been drawn for a batch, by name.
Drawn = dict[str, tf.Tensor]


class Shape(NamedTuple):
    """Of the signal `[batch, 1, antennas, length]` that a stage is to meet."""

    batch: Any
    antennas: int
    length: int


def _conj(x: Any) -> Any:
    return tf.math.conj(x) if tf.is_tensor(x) else x


class Response(NamedTuple):
    """The stages as a widely linear system around the channel's taps h:

        y[k + offset] = exp(j·phase[k + offset]) · Σ_l h[k, l]·s[k − l]
        s[k] = direct[k]·x[k] + image[k]·conj(x[k])

    The CFO's rotation is left apart from `phase`, since a receiver may be told of it alone.
    """

    direct: Any = 1.0  #: `[batch, 1, streams, samples or 1]`
    image: Any = 0.0
    offset: Any = 0  #: `[batch, 1]`
    cfo: Any = 0.0  #: `[batch, 1]`, in Doppler bins
    phase: Any = 0.0  #: `[batch, 1, samples]`

    def times(self, gain: tf.Tensor) -> "Response":
        return self._replace(direct=gain * self.direct, image=gain * self.image)

    def then(self, direct: tf.Tensor, image: tf.Tensor) -> "Response":
        """With a further widely linear step at the transmitter."""
        return self._replace(
            direct=direct * self.direct + image * _conj(self.image),
            image=direct * self.image + image * _conj(self.direct),
        )


@dataclass(frozen=True, eq=False)
class Stage:
    """It draws plain tensors, applies them from any sample on, and says what they do to the truth.

    Times count from the first sample of the draw, and `start` is that of the signal.
    """

    settings: Impairments
    grid: Frame
    precision: str
    #: A user's own callables `x -> x`.
    own_layers: Sequence[Callable[..., Any]] = ()

    #: The names of what it draws.
    parameters: ClassVar[tuple[str, ...]] = ()
    #: In a study it draws from a new random stream, whatever the stages before it have drawn.
    starts_stream: ClassVar[bool] = False

    @property
    def is_used(self) -> bool:
        return True

    @staticmethod
    def ranges(settings: Impairments, sample_rate: float) -> dict[str, float]:
        """What it adds to the fields of a receiver's `ChannelPrior`."""
        return {}

    def draw(self, shape: Shape) -> Drawn:
        return {}

    def shape_after(self, shape: Shape, drawn: Drawn) -> Shape:
        return shape

    def apply(self, x: tf.Tensor, drawn: Drawn, start: int) -> tf.Tensor:
        """It may add to `drawn` what depends on the signal, such as an amplifier's gain."""
        raise NotImplementedError

    def linearize(self, response: Response, drawn: Drawn) -> Response:
        return response

    def follow(
        self, pilot: tf.Tensor, x: tf.Tensor, y: tf.Tensor, drawn: Drawn, start: int
    ) -> tf.Tensor:
        """For a reference: what becomes of the known part of `x`, as `x` becomes `y`."""
        return self.apply(pilot, drawn, start)

    def undo(self, y: tf.Tensor, drawn: Drawn) -> tf.Tensor:
        """For that reference: takes a stage of the front end back, as far as that can be done."""
        return y

    @property
    def rdtype(self) -> tf.DType:
        return dtypes[self.precision]["tf"]["rdtype"]

    def uniform(self, parameter: Parameter, shape: Sequence[Any]) -> tf.Tensor:
        return uniform(parameter, shape, self.rdtype)
