"""The outcome of a comparison between waveforms, in rows and in words."""

import dataclasses
import math
import shlex
from dataclasses import dataclass, field
from typing import Any

from ...core.names import MAIN_WAVEFORMS, WAVEFORMS
from ...core.settings import flag_of
from ...scenario.scenario import Scenario
from ...scenario.settings import DERIVED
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
        waveform: Its name, or `"limit"`, whose class is `"any"`.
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
        role = WAVEFORMS[self.waveform].role
        # A waveform whose receivers have a flag of their own is asked for by that.
        is_implied = self.waveform == MAIN_WAVEFORMS[0] or role != "receiver"
        words = [] if is_implied else ["--waveform", self.waveform]
        words += ["--" + role.replace("_", "-"), self.receiver_class]
        values, defaults = self.scenario.labels(), Scenario().labels()
        derived = [name for source, name in DERIVED.items() if values[source] is not None]
        for name, declared in Scenario.fields().items():
            if (value := values[name]) != defaults[name] and name not in derived:
                listed = value if isinstance(value, tuple) else [] if value is True else [value]
                words += [flag_of(declared), *map(_word, listed)]
        return " ".join(words)

    def as_record(self) -> dict[str, Any]:
        scenario = self.scenario and self.scenario.as_record()
        return vars(self) | {"crossing": dataclasses.asdict(self.crossing), "scenario": scenario}


def _word(value: object) -> str:
    text = "auto" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
    return shlex.quote(text)


@dataclass
class Comparison:
    """What `compare` found.

    Attributes:
        scenario: The channel and the impairments, before the frames were tuned.
        efficiency: In bit/s/Hz.
        entries: The outage limit for each target, and then each class, waveform and target.
        leads: For each `(receiver_class, target_bler, waveform, other)`, the first waveform's lead
            from the frames that both met; see `lead`.
        raced: For each `"waveform class"`, the frames that were raced, with their last counts.
    """

    scenario: Scenario
    efficiency: float
    entries: list[Entry] = field(default_factory=list)
    leads: dict[tuple[str, float, str, str], Lead] = field(default_factory=dict)
    raced: dict[str, list[dict[str, Any]]] = field(default_factory=dict)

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

    @property
    def waveforms(self) -> list[str]:
        """Those that were compared."""
        return list(dict.fromkeys(e.waveform for e in self.entries if e.waveform != "limit"))

    def lead(
        self, receiver_class: str, target_bler: float, waveform: str = "otfs", other: str = "ofdm"
    ) -> tuple[float, float] | None:
        """By how many dB `waveform` is ahead of `other`, and the half-width of that interval.

        It is `None` if either has no crossing.
        """
        mine, theirs = (self.find(name, receiver_class, target_bler) for name in (waveform, other))
        if mine.ebno_db is None or theirs.ebno_db is None:
            return None
        if paired := self.leads.get((receiver_class, target_bler, other, waveform)):
            return Lead(-paired.db, paired.half_width)
        apart = Lead(theirs.ebno_db - mine.ebno_db, math.hypot(mine.half_width, theirs.half_width))
        return self.leads.get((receiver_class, target_bler, waveform, other), apart)

    def _tried(self, receiver_class: str, *waveforms: str) -> str:
        raced = [self.raced.get(f"{name} {receiver_class}") for name in waveforms]
        if None in raced:  # an earlier release did not record them
            return ""
        count = sum(max(len(frames or ()), 1) for frames in raced)
        return f" with the best of {count} frames" if count > 1 else " with the one frame tried"

    def _verdict(self, receiver_class: str, target: float) -> str:
        found = {name: self.find(name, receiver_class, target) for name in self.waveforms}
        needed = {name: c.ebno_db for name, c in found.items() if c.ebno_db is not None}
        if not needed:
            none = f"{'neither' if len(found) == 2 else 'no'} waveform reaches it"
            return none + self._tried(receiver_class, *found)
        best, *others = sorted(needed, key=needed.__getitem__)
        leads = {name: self.lead(receiver_class, target, best, name) or (0, 0) for name in others}
        failed = [
            f"{name.upper()} {'floors above it' if c.reason == FLOOR else 'does not reach it'}"
            + self._tried(receiver_class, name)
            for name, c in found.items()
            if name not in needed
        ]
        if len(found) != 2:
            behind = [
                f"{name.upper()} {size:.1f} ± {width:.1f} dB more{' (a tie)' * (size <= width)}"
                for name, (size, width) in leads.items()
            ]
            return ", ".join([f"{best.upper()} needs {needed[best]:.1f} dB", *behind, *failed])
        if failed:
            return f"{best.upper()} is ahead, since {failed[0]}"
        ((size, width),) = leads.values()
        if size <= width:
            return f"the difference of {size:.1f} dB is within the interval of ±{width:.1f} dB"
        return f"{best.upper()} is ahead by {size:.1f} ± {width:.1f} dB"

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
