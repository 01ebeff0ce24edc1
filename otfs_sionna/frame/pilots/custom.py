"""A user's own pilot."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...core import checks
from ...core.value import serializable
from .base import Pilot, Placement, Spread


@serializable
@dataclass(frozen=True, eq=False)
class CustomPilot(Pilot):
    """Any pilot grid, and any set of data bins. Where both are, they add up.

    Attributes:
        symbols: `[M, N]`, or `[num_streams, M, N]`, on the scale of a unit-energy data symbol.
            For an `AFDMGrid` or a `UnitaryGrid`, M is 1 and N its size.
        data_mask: `[M, N]`, true where data goes.
    """

    symbols: Any
    data_mask: Any

    def __post_init__(self) -> None:
        given = checks.fixed("symbols", self.symbols, "use a TrainablePilot")
        symbols, mask = np.array(given, complex), np.array(self.data_mask)
        if mask.ndim != 2 or symbols.ndim > 3 or symbols.shape[-2:] != mask.shape:
            raise ValueError(
                f"symbols has shape {symbols.shape} and data_mask {mask.shape}: both need [M, N]."
            )
        if not np.isin(mask, (0, 1)).all() or not mask.any():
            raise ValueError("data_mask must hold only True and False, and at least one True.")
        if not np.isfinite(symbols).all() or not symbols.any((-1, -2)).all():
            raise ValueError("symbols must be finite, and not all 0 in any stream.")
        self._set(symbols=symbols.reshape(-1, *mask.shape), data_mask=mask.astype(bool))
        self.symbols.flags.writeable = self.data_mask.flags.writeable = False

    def _key(self) -> tuple[Any, ...]:
        return self.symbols.shape, self.symbols.tobytes(), self.data_mask.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CustomPilot) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def place(self, rows: int, columns: int, num_streams: int) -> Placement:
        given = self.symbols.shape
        beyond = self.symbols[:, rows:].any() or self.data_mask[rows:].any()
        if (given[0], given[2]) != (num_streams, columns) or given[1] < rows or beyond:
            raise ValueError(
                f"The pilot's symbols have shape {given}, but the grid needs "
                f"{(num_streams, rows, columns)}, with nothing in the guard's zero rows."
            )
        return Placement(self.symbols[:, :rows], self.data_mask[:rows])

    def place_spread(self, grid: Spread) -> Placement:
        return self.place(1, grid.size, grid.num_streams)

    def check_resolves(self, unknowns: int, rows: int, num_streams: int) -> None:
        """Its delayed copies must be independent."""
        if self.symbols.shape[1] == 1 < rows:  # on a spread grid, only the fit can tell
            return
        spectra = np.fft.fft(self.symbols, axis=1)  # a delay turns each row of these
        turns = np.exp(
            -2j * np.pi * np.outer(np.arange(unknowns), np.fft.fftfreq(spectra.shape[1]))
        )
        copies = (spectra[:, None] * turns[:, :, None]).reshape(num_streams * unknowns, -1)
        if np.linalg.matrix_rank(copies @ copies.conj().T, hermitian=True) < len(copies):
            raise ValueError(
                f"The pilot's symbols look alike at some of the channel's {unknowns} delays, or in "
                "two streams: use a sequence with a flatter spectrum along delay."
            )

    def get_config(self) -> dict[str, Any]:
        parts = {"real": self.symbols.real, "imag": self.symbols.imag, "data_mask": self.data_mask}
        return {name: values.tolist() for name, values in parts.items()}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls(np.array(config["real"]) + 1j * np.array(config["imag"]), config["data_mask"])
