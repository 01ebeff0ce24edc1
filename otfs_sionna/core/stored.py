"""What a record keeps of an object in a scenario. Nothing here imports TensorFlow."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class StoredPart:
    """Stands for a channel model or a spectrum that is not at hand.

    Attributes:
        label: Its kind and a checksum of its settings, such as `"TDL #3fa2c1"`.
        config: Keras's, if the object can be made again from that; else `None`.
    """

    label: str
    config: dict[str, Any] | None = field(default=None, compare=False, repr=False)

    def __str__(self) -> str:
        return self.label
