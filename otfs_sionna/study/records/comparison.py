"""The outcome of a comparison between OTFS and OFDM, in rows and in words."""

import dataclasses
import math
from dataclasses import dataclass, field

from ...core.names import flag_of
from ...scenario.scenario import DERIVED, Scenario
from ..statistics.crossing import FLOOR, Crossing
from ..statistics.pairs import Lead
from .results import aligned

COLUMNS = (
    *("waveform", "receiver_class", "target_bler", "ebno_db", "ebno_low", "ebno_high"),
    *("spectral_efficiency", "bler_floor", "flags"),
)


@dataclass(frozen=True)
class Entry:
    """What one waveform needs, with one class of receiver, for one block error rate.

    Attributes:
        waveform: `"otfs"`, `"ofdm"`, or `"limit"`, whose class is `"any"`.
        scenario: With the tuned frame; `None` for the limit.
    """

    waveform: str
    receiver_class: str
    crossing: Crossing
    spectral_efficiency: float
    scenario: Scenario | None = None

    @property
    def flags(self) -> str:
        """For `otfs-sionna ber`, to draw this link's curve."""
        if self.scenario is None:
            return ""
        words = [
            "--ofdm-receiver" if self.waveform == "ofdm" else "--receiver",
            self.receiver_class,
        ]
        derived = [
            name for source, name in DERIVED.items() if getattr(self.scenario, source) is not None
        ]
        for name, default in dataclasses.asdict(Scenario()).items():
            value = getattr(self.scenario, name)
            if value != default and name not in derived:
                values = value if isinstance(value, tuple) else [] if value is True else [value]
                words += [flag_of(name), *(_word(x) for x in values)]
        return " ".join(words)


def _word(value: object) -> str:
    return "auto" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)


@dataclass
class Comparison:
    """What `compare` found.

    Attributes:
        scenario: The channel and the impairments, before the frames were tuned.
        efficiency: In bit/s/Hz.
        entries: The outage limit for each target, and then each class, waveform and target.
        leads: For each `(receiver_class, target_bler)`, OTFS's lead from the frames that both
            waveforms met; see `lead`.
    """

    scenario: Scenario
    efficiency: float
    entries: list[Entry] = field(default_factory=list)
    leads: dict[tuple[str, float], Lead] = field(default_factory=dict)

    def find(self, waveform: str, receiver_class: str, target_bler: float) -> Crossing:
        for entry in self.entries:
            same_class = entry.receiver_class in (receiver_class, "any")
            if same_class and (entry.waveform, entry.crossing.target_bler) == (
                waveform,
                target_bler,
            ):
                return entry.crossing
        raise ValueError(
            f"waveform={waveform!r} has no {receiver_class} entry for target_bler={target_bler}."
        )

    def lead(self, receiver_class: str, target_bler: float) -> tuple[float, float] | None:
        """By how many dB OTFS is ahead, and the half-width of that interval; `None` at a floor."""
        otfs, ofdm = (
            self.find(waveform, receiver_class, target_bler) for waveform in ("otfs", "ofdm")
        )
        if otfs.ebno_db is None or ofdm.ebno_db is None:
            return None
        apart = Lead(ofdm.ebno_db - otfs.ebno_db, math.hypot(otfs.half_width, ofdm.half_width))
        return self.leads.get((receiver_class, target_bler), apart)

    def _verdict(self, receiver_class: str, target: float) -> str:
        lead = self.lead(receiver_class, target)
        if lead is None:
            found = {w.upper(): self.find(w, receiver_class, target) for w in ("otfs", "ofdm")}
            failed = {
                name: "floors above it" if crossing.reason == FLOOR else "does not reach it"
                for name, crossing in found.items()
                if crossing.ebno_db is None
            }
            if len(failed) == 2:
                return "neither waveform reaches it"
            ((name, why),) = failed.items()
            return f"{'OFDM' if name == 'OTFS' else 'OTFS'} is ahead, since {name} {why}"
        size, width = abs(lead[0]), lead[1]
        if size <= width:
            return f"the difference of {size:.1f} dB is within the interval of ±{width:.1f} dB"
        return f"{'OTFS' if lead[0] > 0 else 'OFDM'} is ahead by {size:.1f} ± {width:.1f} dB"

    def verdicts(self) -> list[str]:
        """A sentence for each class."""
        classes = dict.fromkeys(e.receiver_class for e in self.entries if e.waveform != "limit")
        targets = dict.fromkeys(e.crossing.target_bler for e in self.entries)
        return [
            f"With {name} receivers, "
            + "; ".join(f"at a BLER of {t:g} {self._verdict(name, t)}" for t in targets)
            + "."
            for name in classes
        ]

    def rows(self) -> list[tuple[object, ...]]:
        """In the order of `COLUMNS`."""
        return [
            (
                e.waveform,
                e.receiver_class,
                c.target_bler,
                c.ebno_db,
                c.ebno_low,
                c.ebno_high,
                e.spectral_efficiency,
                c.floor,
                e.flags,
            )
            for e, c in ((entry, entry.crossing) for entry in self.entries)
        ]

    def table(self) -> str:
        """The entries as text."""
        rows = [("waveform", "class", "BLER", "Eb/N0 dB", "95 % interval", "bit/s/Hz")]
        for e, c in ((entry, entry.crossing) for entry in self.entries):
            found = (
                ("none", str(c).removeprefix("no crossing: "))
                if c.ebno_db is None
                else (f"{c.ebno_db:.1f}", f"{c.ebno_low:.1f} to {c.ebno_high:.1f}")
            )
            rows.append(
                (
                    e.waveform,
                    e.receiver_class,
                    f"{c.target_bler:g}",
                    *found,
                    f"{e.spectral_efficiency:.3f}",
                )
            )
        return aligned(rows)
