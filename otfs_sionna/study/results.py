"""The outcome of a sweep."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from .intervals import ber_interval, clopper_pearson
from .revisions import REVISION
from .scenario import Scenario

#: The waveform of a link that names none.
OWN_WAVEFORM = "own"


@dataclass(frozen=True)
class Point:
    """One simulated point. A block is a frame.

    Attributes:
        snr_db: The energy of a data symbol over `no`; `None` if the link does not tell it.
        ebno_db: All transmitted energy for each information bit, over `no`.
        bit_errors_squared: The sum over frames of their bit errors squared, for the BER's interval.
        spectral_efficiency: In bit/s/Hz; `None` if the link does not tell it.
    """

    waveform: str
    receiver: str
    snr_db: float | None
    ebno_db: float
    bit_errors: int
    num_bits: int
    block_errors: int
    num_blocks: int
    bit_errors_squared: int
    spectral_efficiency: float | None

    @property
    def ber(self) -> float:
        return self.bit_errors / self.num_bits

    @property
    def bler(self) -> float:
        return self.block_errors / self.num_blocks

    @property
    def ber_interval(self) -> tuple[float, float]:
        return ber_interval(
            self.bit_errors, self.bit_errors_squared, self.num_blocks, self.num_bits
        )

    @property
    def bler_interval(self) -> tuple[float, float]:
        return clopper_pearson(self.block_errors, self.num_blocks)


@dataclass
class Results:
    """The points of a sweep, and all that is needed to repeat it.

    Attributes:
        scenario: `None` if all curves are of a user's own links.
        settings: The seed, the batch size, the stopping rule and the mode of execution.
        links: For each curve, the format that was simulated.
        versions: Of the libraries, for each run that added points.
        revision: Of the simulation that gave the points.
    """

    scenario: Scenario | None
    settings: dict[str, Any]
    points: list[Point] = field(default_factory=list)
    links: dict[str, dict[str, Any]] = field(default_factory=dict)
    versions: list[dict[str, str]] = field(default_factory=list)
    revision: int = REVISION

    def curves(self) -> dict[tuple[str, str], list[Point]]:
        """The points of each `(waveform, receiver)`, by rising SNR."""
        curves: dict[tuple[str, str], list[Point]] = {}
        for point in self.points:
            curves.setdefault((point.waveform, point.receiver), []).append(point)
        return {name: sorted(points, key=lambda p: p.ebno_db) for name, points in curves.items()}

    def crossing(
        self, receiver: str, rate: float, metric: str = "ber", x: str = "snr_db"
    ) -> float | None:
        """Where a curve first falls to `rate`, interpolated on a log scale; `None` if never."""
        curves = self.curves()
        found = [points for name, points in curves.items() if receiver == name[1]]
        found = found or [
            points for name, points in curves.items() if receiver in (name[0], " ".join(name))
        ]
        if len(found) != 1:
            raise ValueError(f"receiver={receiver!r} must name one curve of {list(curves)}.")
        if getattr(found[0][0], x) is None:
            raise ValueError(f"x={x!r} is not known for receiver={receiver!r}: use 'ebno_db'.")
        for a, b in zip(found[0], found[0][1:], strict=False):
            high, low = getattr(a, metric), getattr(b, metric)
            if high > rate >= low > 0:
                share = math.log(high / rate) / math.log(high / low)
                return getattr(a, x) + share * (getattr(b, x) - getattr(a, x))
        return None

    def table(self) -> str:
        """The points as text."""
        names = "waveform", "receiver", "SNR dB", "Eb/N0 dB", "BER", "95 % interval", "BLER"
        rows = [(*names, "bit errors", "frames", "bit/s/Hz")]
        for points in self.curves().values():
            for p in points:
                rates = f"{p.ber:.2e}", "{:.1e} to {:.1e}".format(*p.ber_interval), f"{p.bler:.2e}"
                counts = str(p.bit_errors), str(p.num_blocks), _shown(p.spectral_efficiency, 3)
                rows.append(
                    (
                        p.waveform,
                        p.receiver,
                        _shown(p.snr_db, 1),
                        f"{p.ebno_db:.1f}",
                        *rates,
                        *counts,
                    )
                )
        return aligned(rows)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)


def _shown(value: float | None, decimals: int) -> str:
    return "-" if value is None else f"{value:.{decimals}f}"
