"""OTFS, OFDM and AFDM with HARQ and link adaptation: at a walk, on a fast train, from a satellite.

All have frames of 512 samples at 960 kHz, the paper's IQ imbalance, and linear receivers.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt

import otfs_sionna as otfs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/throughput")
parser.add_argument("--quick", action="store_true", help="a few frames, to see that it runs")
args = parser.parse_args()

BASE = otfs.Scenario(pilot_power_db=None, phase_noise=20, num_bits_per_symbol=4)
SATELLITE = {"channel": "NTN-TDL-D", "delay_spread": 30e-9, "max_cfo_hz": 48e3, "cfo_rate": 540}
PLACES = {
    "walk": BASE.replace(channel="EPA", max_doppler=5, pilot_length=3, cyclic_prefix_length=2),
    "train": BASE.replace(channel="HST-SFN", max_doppler=1667),
    "satellite": BASE.replace(max_doppler=5, **SATELLITE),
}
RECEIVERS = ["linear", "ofdm-linear", "afdm-linear"]
RUN = {"snr_db": [0, 10, 20], "max_frames": 2500, "graph_mode": "graph"}
if args.quick:
    PLACES, RECEIVERS = {"walk": PLACES["walk"].replace(num_doppler_bins=4)}, RECEIVERS[:1]
    RUN |= {"snr_db": 5, "max_frames": 1, "mcs": 5}

size = 4.3 * len(PLACES), 3.8
figure, axes = plt.subplots(1, len(PLACES), figsize=size, layout="constrained", squeeze=False)
for ax, (place, scenario) in zip(axes[0], PLACES.items(), strict=True):
    found = otfs.throughput(scenario, RECEIVERS, out=args.out / place, **RUN)
    print(place, found.table(), sep="\n", flush=True)
    otfs.plot_throughput(found, ax).set_title(place)
otfs.save_figure(figure, args.out / "throughput.png")
