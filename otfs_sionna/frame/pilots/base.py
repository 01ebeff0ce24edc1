"""What a grid asks of its pilot."""

from typing import NamedTuple, Protocol

import numpy as np

from ...core.value import Value


class Placement(NamedTuple):
    symbols: np.ndarray  #: `[streams, rows, N]`, complex
    is_data: np.ndarray  #: `[rows, N]`; all streams send data in the same bins
    is_prefix: np.ndarray | None = None  #: `[rows]`, the rows that only repeat others


class Spread(Protocol):
    """A grid of one row, as its pilot sees it."""

    num_streams: int

    @property
    def size(self) -> int: ...

    @property
    def bins_per_tap(self) -> float: ...

    def mapped(self, x: np.ndarray, inverse: bool = False) -> np.ndarray: ...


class Pilot(Value):
    def place(self, rows: int, columns: int, num_streams: int) -> Placement:
        """The pilot in the rows that the guard leaves, or a `ValueError` if it does not fit."""
        raise NotImplementedError

    def apart_from_image(self, placed: Placement) -> Placement:
        """For a real map, such as Walsh's, under which a single entry is its own IQ image."""
        return placed

    def place_spread(self, grid: Spread) -> Placement:
        """The same in a grid of one row."""
        raise ValueError(
            f"pilot={type(self).__name__} needs the rows of a DelayDopplerGrid: use an "
            "ImpulsePilot or a SuperimposedPilot."
        )

    def check_resolves(self, unknowns: int, rows: int, num_streams: int) -> None:
        """Raises unless a block's pilot tells this many directions in delay apart, a stream."""
        raise NotImplementedError


def zadoff_chu(length: int, root: int = 1) -> np.ndarray:
    """At unit power, and orthogonal to its cyclic shifts."""
    m = np.arange(length)
    return np.exp(-1j * np.pi * root * m * (m + length % 2) / length)


def doppler_bins(first: int, columns: int, num_streams: int) -> np.ndarray:
    """A bin for each stream, as far apart as can be: that parts them where delay does not."""
    return (first + np.arange(num_streams) * columns // num_streams) % columns


def check_rows(what: str, taken: int, rows: int) -> None:
    if taken >= rows:
        raise ValueError(
            f"{what} takes {taken} rows and does not fit num_delay_bins={rows}, zero rows not "
            f"counted: with one row of data it needs {taken + 1}."
        )


def streams_note(num_streams: int) -> str:
    return f" for num_streams={num_streams}" if num_streams > 1 else ""
