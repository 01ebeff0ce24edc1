"""Holds the frames that `compare` chooses against others, in simulation.

`python tests/tuner_check.py 100 101` takes the scenarios of those seeds, and prints by how many dB
each tuned frame is behind the best that an engineer would pick by rule of thumb. Given names of
`CASES`, it shuffles the prediction, and holds the frame against the candidates that the true
prediction puts first.
"""

import contextlib
import math
import sys
from unittest import mock

import numpy as np

import otfs_sionna as otfs
from otfs_sionna.study.tuning import Tuner
from otfs_sionna.waveforms.prediction import usable

TARGET, CANDIDATES = 0.1, 24
#: A scenario, its efficiency, its class of receiver, and its waveform.
CASES = {
    "EVA": (otfs.Scenario(20, 6, max_doppler=2000, phase_noise=150), 0.9, "linear", "otfs"),
    "EPA": (otfs.Scenario(20, 5, channel="EPA", max_cfo=1, num_rx_ant=2), 2.6, "linear", "ofdm"),
    "ETU": (otfs.Scenario(32, 6, channel="ETU", max_doppler=900), 1.0, "linear", "afdm"),
}


def drawn(seed):
    """A scenario, its efficiency and its class of receiver."""
    rng = np.random.default_rng(seed)

    def one_of(*values):
        return values[rng.integers(len(values))]

    streams, blocks, channel = one_of(1, 1, 2), one_of(6, 8), one_of("EVA", "ETU", "TDL-A", "TDL-D")
    fields = {"delay_spread": one_of(30e-9, 100e-9)} if "TDL" in channel else {}
    fields |= one_of({}, {}, {"rx_iq_amplitude_db": 0.7, "dc_offset_db": -25}, {"backoff_db": 7})
    scenario = otfs.Scenario(
        one_of(48, 64),
        blocks,
        subcarrier_spacing=one_of(15e3, 20e3),
        channel=channel,
        max_doppler=one_of(20, 400, 1200),
        max_cfo=one_of(0.1, 0.5, blocks / 4),
        phase_noise=one_of(5, 50, 300),
        num_streams=streams,
        num_rx_ant=streams * one_of(1, 2),
        **fields,
    )
    return scenario, streams * one_of(0.5, 0.9, 1.4), one_of("linear", "linear", "iterative")


def plain_frames(scenario, efficiency, waveform):
    """The defaults for a grid; for OFDM a full prefix, a pilot in four, and three FFT sizes."""
    frames = [{"pilot_power_db": None}, {"pilot": "impulse", "pilot_power_db": None}]
    if waveform == "ofdm":
        past = scenario.prior().num_taps - 1
        frames = [{"ofdm": (2 ** max(math.ceil(math.log2(past)) + k, 4), past)} for k in (1, 2, 3)]
    for frame in {str(x): x for x in frames}.values():
        with contextlib.suppress(ValueError):  # it does not fit
            link = scenario.replace(**frame, num_bits_per_symbol=1).link(f"{waveform}-linear")
            rates = {bits: efficiency / link.spectral_efficiency / bits for bits in (2, 4, 6)}
            bits = min(rates, key=lambda bits: abs(rates[bits] - 0.5))
            if usable(rates[bits]):
                yield scenario.replace(**frame, num_bits_per_symbol=bits, coderate=rates[bits])


def rates(scenario, receiver, ebno_db, frames, seed):
    options = {"batch_size": 125, "max_frames": frames, "target_block_errors": 10**6, "seed": seed}
    options |= {"links": {"one": scenario.link(receiver)}, "graph_mode": "graph", "verbose": False}
    return np.array([point.bler for point in otfs.sweep(ebno_db=ebno_db, **options).points])


def behind(scenario, efficiency, name, waveform, others, rounds=((2000, 1),)):
    """In dB, of the tuned frame against the best of `others`; infinite for a false floor.

    Each round has so many frames, and keeps so many of the others.
    """
    options = {"waveforms": waveform, "graph_mode": "graph", "verbose": False}
    tuned = otfs.compare(scenario, efficiency, name, TARGET, **options).entries[-1]
    level, receiver = tuned.crossing.ebno_db, f"{waveform}-{name}"
    for seed, (frames, count) in enumerate(rounds, 2):
        scores = [rates(s, receiver, 35 if level is None else level, frames, seed) for s in others]
        others = [others[i] for i in np.argsort(np.ravel(scores), kind="stable")[:count]]
    if not others:
        return -math.inf, tuned
    if level is None:
        return (math.inf if min(scores) < 0.8 * TARGET else 0.0), tuned
    offsets = np.array([-3, -1, 0, 0.5, 2])
    curve = rates(tuned.scenario, receiver, level + offsets, frames, seed)  # on the same channels
    return float(np.interp(-min(scores)[0], -curve, offsets)), tuned


def behind_plain_frames(seed, waveform):
    scenario, efficiency, name = drawn(seed)
    others = list(plain_frames(scenario, efficiency, waveform))
    return behind(scenario, efficiency, name, waveform, others)


def shuffled_prediction():
    ranking = Tuner.ranking

    def shuffled(*arguments):
        ranked = ranking(*arguments)
        return [(0, ranked[i][1]) for i in np.random.default_rng(0).permutation(len(ranked))]

    return mock.patch.object(Tuner, "ranking", shuffled)


def behind_candidates(scenario, efficiency, name, waveform):
    ranking = Tuner(scenario, efficiency, (), [waveform]).ranking(waveform, name)
    others = [scenario.replace(**changes) for _, changes in ranking[:CANDIDATES]]
    with shuffled_prediction():
        return behind(scenario, efficiency, name, waveform, others, ((375, 10), (3000, 1)))


if __name__ == "__main__":
    for case in sys.argv[1:]:
        if case in CASES:
            found = [behind_candidates(*CASES[case])]
        else:
            found = (behind_plain_frames(int(case), waveform) for waveform in ("otfs", "ofdm"))
        for size, tuned in found:
            print(f"{case}: {size:z.2f} dB behind; {tuned.crossing}; {tuned.flags}", flush=True)
