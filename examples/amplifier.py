"""What a low PAPR is worth in dB: each waveform's total degradation behind a power amplifier.

That is the Eb/N0 which a BLER of 0.1 needs, plus the back-off: the saturation power that one must
pay for. All carry the same bits a second. Each has a linear receiver, and an iterative one that
cancels the distortion.
"""

import argparse
import itertools
import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import otfs_sionna as otfs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/amplifier")
parser.add_argument("--quick", action="store_true", help="a few frames, to see that it runs")
args = parser.parse_args()

BASE = otfs.Scenario(
    64,
    16,
    channel="ETU",
    max_doppler=600,
    phase_noise=20,
    pilot_power_db=None,
    num_bits_per_symbol=4,
    coderate=0.5,
)
WAVEFORMS = {
    "OTFS, PCP": (BASE.replace(pilot_length=6), "otfs"),
    "OTFS, impulse pilot": (BASE.replace(pilot="impulse"), "otfs"),
    "OFDM": (BASE.replace(pilot_length=6, equal_efficiency=True), "ofdm"),
    "AFDM": (BASE.replace(pilot_length=6, equal_efficiency=True), "afdm"),
    "DFT-spread OFDM": (
        BASE.replace(pilot_length=6, equal_efficiency=True, ofdm_format="spread"),
        "ofdm",
    ),
}
RECEIVERS = {"linear": "--", "iterative": "-"}
BACKOFFS_DB, SEARCH = [-3, 0, 3, 6], {"block_errors": 50, "graph_mode": "graph"}
if args.quick:
    WAVEFORMS, RECEIVERS = {"OTFS, PCP": WAVEFORMS["OTFS, PCP"]}, {"linear": "--"}
    BACKOFFS_DB, SEARCH = (
        [6],
        {"target_bler": 0.5, "block_errors": 4, "batch_size": 8, "graph_mode": "graph"},
    )

args.out.mkdir(parents=True, exist_ok=True)
record = args.out / "amplifier.json"
measured = json.loads(record.read_text()) if record.exists() else {}
_, (total, leakage) = plt.subplots(1, 2, figsize=(10.4, 4.2), layout="constrained")
for (i, name), receiver in itertools.product(enumerate(WAVEFORMS), RECEIVERS):
    (scenario, waveform), cancels, rows = WAVEFORMS[name], receiver == "iterative", []
    for backoff in BACKOFFS_DB:
        key = f"{name}, {receiver} at {backoff} dB, {SEARCH}"
        if key not in measured:
            driven = scenario.replace(backoff_db=backoff, cancel_distortion=cancels)
            link = driven.link(f"{waveform}-{receiver}")
            crossing = otfs.required_ebno(link, start_db=13, **SEARCH)
            otfs.set_seed(1)
            outside = 10 * np.log10(float(link.channel.amplifier.out_of_band(link.signals(100))))
            measured[key] = [crossing.ebno_db, crossing.half_width, outside]
            record.write_text(json.dumps(measured))
        needed, width, outside = measured[key]
        found = "floors" if needed is None else f"{needed + backoff:.1f} ± {width:.1f} dB"
        print(
            f"{name}, {receiver}, {backoff} dB: total {found}, out of band {outside:.1f} dB",
            flush=True,
        )
        is_known = needed is not None and width < 3  # near a floor, the interval says nothing
        rows.append([needed + backoff, width, outside] if is_known else [np.nan, np.nan, outside])
    degradation, width, outside = np.array(rows).T
    style = {"color": f"C{i}", "marker": "o", "markersize": 4}
    total.errorbar(BACKOFFS_DB, degradation, width, ls=RECEIVERS[receiver], capsize=3, **style)
    if not cancels:
        leakage.plot(BACKOFFS_DB, outside, label=name, **style)
total.set(ylabel="Eb/N0 for a BLER of 0.1, plus back-off (dB)")
leakage.set(ylabel="Share of the power out of band (dB)")
for ax in (total, leakage):
    ax.set(xlabel="Input back-off (dB)")
    ax.grid(alpha=0.3)
total.set_title("Dashed: linear. Solid: iterative, with cancellation", fontsize="medium")
leakage.legend(fontsize="small")
plt.savefig(args.out / "amplifier.png", dpi=100)
