"""A plot's title and legend, which say nothing that is not true of each curve."""

from collections.abc import Sequence
from typing import Any

from ..core.names import WAVEFORMS
from ..scenario.scenario import Scenario, labelled
from ..study.records.results import Point, Results

GIVEN_SYNC_LABELS = {
    "stock": "stock blocks, given true timing and CFO",
    "lmmse-true-sync": "LMMSE, given true timing and CFO",
}
DETECTOR_LABELS = {"mp": "message passing", "turbo": "turbo"}


def facts_of(results: Results, point: Point) -> dict[str, Any]:
    return results.links.get(" ".join(point.curve), {})


def receiver_label(waveform: str, receiver: str) -> str:
    """Of a named receiver; any other keeps its own label."""
    if waveform not in WAVEFORMS or not (named := WAVEFORMS[waveform].receivers.get(receiver)):
        return receiver
    text = GIVEN_SYNC_LABELS.get(receiver, receiver)
    if named.perfect_csi:
        detector = named.detector and DETECTOR_LABELS.get(named.detector, named.detector.upper())
        text = f"perfect CSI, {detector or named.method}"
    return f"{waveform.upper()}, {text}"


def channel_words(s: Scenario) -> dict[str, str]:
    has_doppler = isinstance(s.channel, str) and s.channel != "AWGN"
    return {"channel": labelled(s.channel), "doppler": f"at {s.max_doppler:.0f} Hz" * has_doppler}


def curve_words(results: Results, point: Point) -> dict[str, str]:
    """What is known of a point's link, by topic. A user's own link follows no scenario."""
    facts = facts_of(results, point)
    if facts.get("own") or results.scenario is None:
        return {}
    s = results.scenario_with(point.varied)
    grid, rate = facts.get("grid", vars(s)), facts.get("coderate", s.coderate)
    has_bins = "num_delay_bins" in grid
    modulation = f"{2**s.num_bits_per_symbol}-{s.constellation.upper()}"
    known = {"2-QAM": "BPSK", "2-PSK": "BPSK", "4-QAM": "QPSK", "4-PSK": "QPSK"}
    return {
        "size": f"{grid['num_delay_bins']} × {grid['num_doppler_bins']}" if has_bins else "",
        "modulation": known.get(modulation, modulation),
        "rate": f"rate {rate:.3g}" if rate else "uncoded",
        **channel_words(s),
    }


def common_words(each: Sequence[dict[str, str]]) -> dict[str, str]:
    first = each[0] if each else {}
    return {k: word for k, word in first.items() if all(x.get(k) == word for x in each)}


def joined(words: dict[str, str]) -> str:
    return ", ".join(filter(None, words.values())).replace(", at ", " at ")
