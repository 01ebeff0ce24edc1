"""Everything that defines a simulated link, and the objects that it stands for."""

import dataclasses
from dataclasses import dataclass
from types import NoneType
from typing import TYPE_CHECKING, Any, Self

from ..core.settings import document
from ..core.stored import StoredPart
from .settings import LinkSettings

if TYPE_CHECKING:
    from sionna.phy.channel import ChannelModel

    from ..impairments.settings import Impairments
    from ..link.link import Link
    from ..receiver.model.prior import ChannelPrior
    from ..waveforms.ofdm.numerology import OFDMNumerology

PLAIN = NoneType, bool, int, float, str, tuple


def _assembly() -> Any:
    """Imported late, so that results can be read and plotted without TensorFlow."""
    from . import assembly

    return assembly


def stored(value: Any) -> Any:
    """A field's value as a record has it: plain, or a `StoredPart`."""
    return value if isinstance(value, (*PLAIN, StoredPart)) else _assembly().stored_part(value)


def labelled(value: Any) -> Any:
    """The same with a label in place of the part."""
    return value.label if isinstance(value := stored(value), StoredPart) else value


@dataclass(frozen=True, eq=False)
class Scenario(LinkSettings):
    """A link's format, channel and impairments. The defaults are the paper's.

    All fields but the first two are keywords, and each is a flag of the command too.
    """

    def as_record(self) -> dict[str, Any]:
        """The fields as plain data."""
        values = {name: stored(getattr(self, name)) for name in self.fields()}
        return {k: as_json(v) for k, v in values.items()}

    @classmethod
    def from_record(cls, fields: dict[str, Any]) -> Self:
        """Any objects are stand-ins, until it is `restored`."""
        return cls(**{name: from_json(value) for name, value in fields.items()})

    def restored(self) -> Self:
        """With the objects themselves, as far as their stand-ins can make them."""
        parts = {k: v for k, v in vars(self).items() if isinstance(v, StoredPart)}
        return self.replace(**{k: _assembly().restored(part) for k, part in parts.items()})

    def labels(self) -> dict[str, Any]:
        """The fields, with a label for each object. Two scenarios are equal if these are."""
        return {name: labelled(getattr(self, name)) for name in self.fields()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.labels() == other.labels()

    def __hash__(self) -> int:
        return hash(tuple(self.labels().values()))

    def channel_model(self) -> "ChannelModel":
        """The Sionna channel model, with an antenna for each stream."""
        return _assembly().channel_model(self)

    def grid(self, prior: "ChannelPrior | None" = None, waveform: str = "otfs") -> Any:
        """That waveform's grid, with defaults that fit the given prior, or the scenario's own."""
        return _assembly().grid(self, prior, waveform)

    def impairments(self) -> "Impairments":
        """The ranges from which each frame's impairments are drawn."""
        return _assembly().impairments(self)

    def prior(self) -> "ChannelPrior":
        """What the receiver assumes."""
        return _assembly().prior(self)

    def numerology(self) -> "OFDMNumerology | None":
        """The OFDM frame; `None` if the link is to choose."""
        return _assembly().numerology(self)

    def link(self, receiver: str = "iterative", **parts: Any) -> "Link":
        """The link with that receiver: `"turbo"` for OTFS, `"afdm-turbo"` for AFDM, and so on.

        Further arguments go to the `Link`, such as a `detector` or a `grid` of your own.
        """
        return _assembly().link(self, receiver, parts)

    def stored_link(self, receiver: str, facts: dict[str, Any]) -> "Link":
        """The same on the frame that a record's `facts` describe, whatever today's default is."""
        return _assembly().link(self, receiver, {}, facts)


def as_json(value: Any) -> Any:
    return dataclasses.asdict(value) if isinstance(value, StoredPart) else value


def from_json(value: Any) -> Any:
    return StoredPart(**value) if isinstance(value, dict) else value


document(Scenario)
