"""The outcome of a sweep."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ...core import checks
from ...core.stored import StoredPart
from ...scenario.scenario import Scenario, labelled
from ..statistics.intervals import FEW_BAD_FRAMES, ber_interval, clopper_pearson
from ..statistics.screening import evidence, weighted_interval
from ..statistics.tally import Tally
from .revisions import REVISION

#: The waveform of a link that names none.
OWN_WAVEFORM = "own"
NOTES = {
    "*": "The BER rests on few bad frames, so its interval is only a guide.",
    "w": "Screened: the rates are weighted, and the counts are those of the frames simulated.",
}


def varied_words(varied: Mapping[str, Any]) -> list[str]:
    """`field=value` for each, with enough digits to tell any two values apart."""
    return [
        f"{name}={value:.12g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in varied.items()
    ]


def curve_name(receiver: str, varied: Mapping[str, Any]) -> str:
    return ", ".join([receiver, *varied_words(varied)])


@dataclass(frozen=True)
class Point:
    """One simulated point. A block is a frame.

    Attributes:
        waveform, receiver: The curve; for a link of your own, `receiver` is its label.
        snr_db: The energy of a data symbol over `no`; `None` if the link does not tell it.
        ebno_db: All transmitted energy for each information bit, over `no`.
        bit_errors, num_bits, block_errors, num_blocks: What was seen, without any weights.
        bit_errors_squared: The sum over frames of their bit errors squared, for the BER's interval.
        spectral_efficiency: In bit/s/Hz; `None` if the link does not tell it.
        varied: The values that `sweep(vary=)` gave to the fields; for an object, its label.
        weights: For a screened point, the weighted sums behind its rates and intervals.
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
    varied: dict[str, Any] = field(default_factory=dict, hash=False)
    weights: dict[str, float] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        # JSON has no tuples.
        varied = {k: tuple(v) if isinstance(v, list) else v for k, v in self.varied.items()}
        object.__setattr__(self, "varied", varied)

    @property
    def tally(self) -> Tally:
        names = "bit_errors", "num_bits", "block_errors", "num_blocks", "bit_errors_squared"
        return Tally({name: getattr(self, name) for name in names} | (self.weights or {}))

    @property
    def curve(self) -> tuple[str, str]:
        """Its key in `Results.curves()`."""
        return self.waveform, curve_name(self.receiver, self.varied)

    @property
    def weighted(self) -> bool:
        """Whether it was screened, so that its rates are not the ratios of its counts."""
        return self.weights is not None

    @property
    def ber(self) -> float:
        if self.weighted:
            return evidence(self.tally, "ber").rate
        return self.bit_errors / self.num_bits

    @property
    def bler(self) -> float:
        return evidence(self.tally, "bler").rate

    @property
    def ber_interval(self) -> tuple[float, float]:
        if self.weighted:
            return weighted_interval(self.tally, "ber")
        counts = self.bit_errors, self.bit_errors_squared, self.num_blocks, self.num_bits
        return ber_interval(*counts)

    @property
    def bler_interval(self) -> tuple[float, float]:
        if self.weighted:
            return weighted_interval(self.tally, "bler")
        return clopper_pearson(self.block_errors, self.num_blocks)

    @property
    def few_bad_frames(self) -> bool:
        """Whether a few frames hold most of the bit errors, so that the BER is only a guide."""
        return self.bit_errors**2 < FEW_BAD_FRAMES * self.bit_errors_squared


@dataclass
class Results:
    """The points of a sweep, and all that is needed to repeat it.

    Attributes:
        scenario: `None` if all curves are of a user's own links.
        settings: The seed, the batch size, the stopping rule and the mode of execution.
        points: In the order in which they were asked for.
        links: For each curve, the format that was simulated.
        versions: Of the libraries, for each run that added points.
        revision: Of the simulation that gave the points.
        calls: For each that added points, its `command`, its `release` and its `arguments`.
        parts: For the label of each object in `vary`, its Keras config if it has one.
    """

    scenario: Scenario | None
    settings: dict[str, Any]
    points: list[Point] = field(default_factory=list)
    links: dict[str, dict[str, Any]] = field(default_factory=dict)
    versions: list[dict[str, str]] = field(default_factory=list)
    revision: int = REVISION
    calls: list[dict[str, Any]] = field(default_factory=list)
    parts: dict[str, Any] = field(default_factory=dict)

    @property
    def varied(self) -> list[str]:
        """The scenario's fields that were varied."""
        return list(dict.fromkeys(name for point in self.points for name in point.varied))

    @property
    def swept_axis(self) -> str:
        """`"snr_db"` if all points were asked for on it; else `"ebno_db"`."""
        asked = {call["arguments"]["axis"] for call in self.calls}
        return "snr_db" if asked == {"snr_db"} else "ebno_db"

    def scenario_with(self, varied: Mapping[str, Any]) -> Scenario:
        """The scenario of the curves with these values of varied fields, or their labels."""
        parts = {label: StoredPart(label, config) for label, config in self.parts.items()}
        changes = {k: parts.get(v, v) if isinstance(v, str) else v for k, v in varied.items()}
        return (self.scenario or Scenario()).replace(**changes)

    def curves(self) -> dict[tuple[str, str], list[Point]]:
        """The points of each `(waveform, receiver)`, by rising SNR.

        The receiver of a varied curve is followed by its values: `"linear, phase_noise=3000"`.
        """
        curves: dict[tuple[str, str], list[Point]] = {}
        for point in self.points:
            curves.setdefault(point.curve, []).append(point)
        return {name: sorted(points, key=lambda p: p.ebno_db) for name, points in curves.items()}

    def where(self, **values: Any) -> "Results":
        """The points with these values of varied fields, as the sweep of that scenario alone."""
        for name in values:
            checks.choice("field", name, self.varied)
        scenario = self.scenario_with(values)
        wanted = {name: labelled(getattr(scenario, name)) for name in values}
        chosen = [p for p in self.points if wanted.items() <= p.varied.items()]
        points = [
            replace(p, varied={k: v for k, v in p.varied.items() if k not in wanted})
            for p in chosen
        ]
        if not points:
            raise ValueError(f"No curve has {', '.join(varied_words(wanted))}: see `curves()`.")
        links = {
            " ".join(new.curve): self.links.get(" ".join(old.curve), {})
            for old, new in zip(chosen, points, strict=True)
        }
        return replace(self, scenario=scenario, points=points, links=links)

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
        fields = self.varied
        names = "waveform", "receiver", *fields, "SNR dB", "Eb/N0 dB", "BER", "95 % interval"
        rows, used = [(*names, "BLER", "bit errors", "frames", "bit/s/Hz", "")], ""
        for p in (point for points in self.curves().values() for point in points):
            values = {word.partition("=")[0]: word for word in varied_words(p.varied)}
            varied = (values.get(name, "=-").partition("=")[2] for name in fields)
            levels = _shown(p.snr_db, 1), f"{p.ebno_db:.1f}"
            rates = f"{p.ber:.2e}", "{:.1e} to {:.1e}".format(*p.ber_interval), f"{p.bler:.2e}"
            counts = str(p.bit_errors), str(p.num_blocks), _shown(p.spectral_efficiency, 3)
            used += (marks := "*" * p.few_bad_frames + "w" * p.weighted)
            rows.append((p.waveform, p.receiver, *varied, *levels, *rates, *counts, marks))
        notes = [f"{mark} {note}" for mark, note in NOTES.items() if mark in used]
        return "\n".join([aligned(rows), *notes])


def aligned(rows: Sequence[Sequence[str]], pad: Callable[[str, int], str] = str.rjust) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(pad, row, widths)).rstrip() for row in rows)


def _shown(value: float | None, decimals: int) -> str:
    return "-" if value is None else f"{value:.{decimals}f}"
