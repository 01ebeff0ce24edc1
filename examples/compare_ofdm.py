"""Coded OTFS against coded OFDM: over Eb/N0, over speed, and under each impairment alone."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
from sionna.phy import SPEED_OF_LIGHT

import otfs_sionna as otfs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/ofdm")
parser.add_argument("--quick", action="store_true", help="a few small frames, to see that it runs")
args = parser.parse_args()

# The default pilot: the paper's 30 dB would spend 98 % of the energy on it.
BASE = otfs.Scenario(coderate=0.5, pilot_power_db=None)
# Most points end too soon to repay XLA's compilation.
RUN = {"max_frames": 8000, "target_block_errors": 400, "graph_mode": "graph"}
EBNO_DB, SPEEDS, AT_EBNO_DB = [4, 6, 8, 10, 12, 14], [0, 125, 250, 375, 500], 8
ALONE = {
    "none": [],
    "IQ imbalance": ["iq_amplitude_db", "iq_phase_deg"],
    "timing": ["max_timing_offset"],
    "CFO": ["max_cfo"],
    "phase noise": ["phase_noise"],
}
if args.quick:
    BASE = BASE.replace(
        num_delay_bins=14, num_doppler_bins=4, pilot_length=3, num_rounds=1, ofdm=(16, 2)
    )
    RUN, EBNO_DB, SPEEDS = {"max_frames": 4, "graph_mode": "eager"}, [4], [500]


def compare(name, scenario, ebno_db):
    results = otfs.sweep(
        scenario,
        "iterative",
        ebno_db=ebno_db,
        waveforms=["otfs", "ofdm"],
        out=args.out / name,
        **RUN,
    )
    print(f"\n{name}\n{results.table()}", flush=True)
    return results


def against(ax, positions, studies, **style):
    for curve in studies[0].curves():
        otfs.plot_points(positions, [s.curves()[curve][0] for s in studies], "bler", ax, **style)


figure, ((rate, equal), (speed, alone)) = plt.subplots(
    2, 2, figsize=(11, 8.5), layout="constrained"
)
otfs.plot_error_rates(compare("equal-rate", BASE, EBNO_DB), "bler", "ebno_db", rate)
rate.set_title("Equal code rate, 1/2")
FAIR = BASE.replace(equal_efficiency=True)
otfs.plot_error_rates(compare("equal-efficiency", FAIR, EBNO_DB), "bler", "ebno_db", equal)
equal.set_title("Equal spectral efficiency")

dopplers = [v / 3.6 * BASE.carrier_frequency / SPEED_OF_LIGHT for v in SPEEDS]
studies = [
    compare(f"{v}kmh", FAIR.replace(max_doppler=f), AT_EBNO_DB)
    for v, f in zip(SPEEDS, dopplers, strict=True)
]
against(speed, SPEEDS, studies)
speed.set(
    xlabel="Speed (km/h)", title=f"All impairments, equal efficiency, Eb/N0 = {AT_EBNO_DB} dB"
)

studies = []
for name, kept in ALONE.items():
    scenario = FAIR.replace(**{f: 0 for fields in ALONE.values() for f in fields if f not in kept})
    studies.append(compare(f"only-{name.replace(' ', '-')}", scenario, AT_EBNO_DB))
against(alone, range(len(ALONE)), studies, linestyle="none")
alone.set_xticks(range(len(ALONE)), ALONE)
alone.set_title(f"One impairment, equal efficiency, Eb/N0 = {AT_EBNO_DB} dB")
alone.margins(0.1, 0.3)  # room for the legend
figure.savefig(args.out / "ofdm.png", dpi=100)
