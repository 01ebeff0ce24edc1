"""Simulates every candidate of the tuner, on scenarios that its prediction was not fitted on.

Run it as `python tests/tuner_check.py`, or with the names of some scenarios. It prints by how many
dB the frame that `compare` chooses is behind the best candidate, at a BLER of about 0.1.
"""

import sys

import numpy as np

import otfs_sionna as otfs
from otfs_sionna.study.tuning import Tuner

#: A scenario, its efficiency, its class of receiver, and its waveform.
CASES = {
    "EVA": (
        otfs.Scenario(40, 10, sample_rate=1.2e6, channel="EVA", max_doppler=1200, phase_noise=150),
        *(1.1, "linear", "otfs"),
    ),
    "EPA": (
        otfs.Scenario(
            20, 5, sample_rate=600e3, channel="EPA", max_doppler=2000, phase_noise=200, num_rx_ant=2
        ),
        *(2.6, "linear", "ofdm"),
    ),
    "TDL-B": (
        otfs.Scenario(72, 4, sample_rate=2.16e6, channel="TDL-B", max_doppler=1000, phase_noise=60),
        *(1.6, "iterative", "afdm"),
    ),
    "TDL-D": (
        otfs.Scenario(28, 8, sample_rate=840e3, channel="TDL-D", max_doppler=3500, phase_noise=100),
        *(1.9, "iterative", "otfs"),
    ),
    "ETU": (
        otfs.Scenario(24, 6, sample_rate=360e3, channel="ETU", max_doppler=900, phase_noise=80),
        *(1.3, "iterative", "ofdm"),
    ),
    "TDL-E": (
        otfs.Scenario(48, 6, sample_rate=1.44e6, channel="TDL-E", max_doppler=800, phase_noise=40),
        *(1.2, "iterative", "afdm"),
    ),
}
#: The batches that the candidates get in each round, and how many stay in after it.
BATCH, ROUNDS = 128, ((1, 12), (4, 3), (12, 1))


def rates(link, ebno_db, batches, seed):
    options = {"batch_size": BATCH, "max_frames": batches * BATCH, "target_block_errors": 10**6}
    options |= {"graph_mode": "eager" if batches < 8 else "graph", "verbose": False, "seed": seed}
    return [p.bler for p in otfs.sweep(links={"one": link}, ebno_db=ebno_db, **options).points]


def check(scenario, efficiency, name, waveform):
    found = otfs.compare(
        scenario,
        efficiency,
        name,
        0.1,
        waveforms=waveform,
        block_errors=50,
        graph_mode="graph",
        verbose=False,
    )
    chosen, level = found.entries[-1].scenario, found.entries[-1].crossing.ebno_db
    ranking = Tuner(scenario, efficiency, (), [waveform]).ranking(waveform, name)
    left = [scenario.replace(**changes) for _, changes in ranking]

    def link(candidate):
        return candidate.link(f"{waveform}-{name}")

    for seed, (batches, count) in enumerate(ROUNDS, 2):
        scores = [rates(link(candidate), level, batches, seed)[0] for candidate in left]
        left = [left[i] for i in np.argsort(scores, kind="stable")[:count]]
    behind = 0.0
    if left[0] != chosen:  # on fresh frames, since the best was picked for its luck too
        (best,), offsets = rates(link(left[0]), level, 16, 9), [-1, 0, 1, 3]
        curve = rates(link(chosen), level + np.array(offsets), 16, 9)
        behind = np.interp(-np.log(best), -np.log(curve), offsets)
    places = [[scenario.replace(**c) for _, c in ranking].index(x) for x in (chosen, left[0])]
    frames = "".join(f"\n  predicted as number {i + 1}: {ranking[i][1]}" for i in places)
    return f"{behind:z.2f} dB behind the best of {len(ranking)}, at {level:.1f} dB{frames}"


if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        print(f"{case}: {check(*CASES[case])}", flush=True)
