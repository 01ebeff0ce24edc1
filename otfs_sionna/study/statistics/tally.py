"""What a run of batches has counted."""

from collections.abc import Mapping
from typing import Any

import numpy as np


class Tally(dict[str, Any]):
    """Counts by name, as plain data. A name that is missing counts as 0.

    Adding two tallies adds their numbers and joins their lists. Of a name that begins with `max_`,
    the larger value is kept.
    """

    def __missing__(self, name: str) -> int:
        return 0

    def __add__(self, other: Mapping[str, Any]) -> "Tally":
        joined = Tally(other)
        for name, value in self.items():
            if name not in other:
                joined[name] = value
            elif name.startswith("max_"):
                joined[name] = max(value, other[name])
            else:
                joined[name] = value + other[name]
        return joined


def count_errors(bit_errors: np.ndarray, bits_per_block: int) -> Tally:
    """The tally of one batch, from the bit errors of each of its blocks."""
    return Tally(
        bit_errors=int(bit_errors.sum()),
        num_bits=len(bit_errors) * bits_per_block,
        block_errors=int(np.count_nonzero(bit_errors)),
        num_blocks=len(bit_errors),
        bit_errors_squared=int(bit_errors @ bit_errors),
    )
