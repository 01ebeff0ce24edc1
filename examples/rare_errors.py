"""Coded BLER down to 1e-5 by screening: OTFS and OFDM, linear and turbo, and the outage limit."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import otfs_sionna as otfs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/rare")
parser.add_argument("--quick", action="store_true", help="a few frames, to see that it runs")
args = parser.parse_args()

EFFICIENCY = 0.84
# The frames that `otfs-sionna compare` chooses for linear receivers, at that efficiency.
OTFS = otfs.Scenario(
    cyclic_prefix_length=2, pilot="impulse", doppler_guard=4, pilot_power_db=21, coderate=0.4623
)
OFDM = otfs.Scenario(num_bits_per_symbol=4, ofdm=(32, 2, 8, 1, 3), coderate=0.255)
CURVES = {
    "OTFS, linear": (OTFS, "linear"),
    "OTFS, turbo": (OTFS, "turbo"),
    "OFDM, linear": (OFDM, "ofdm-linear"),
    "OFDM, turbo": (OFDM, "ofdm-turbo"),
}
RUN = {"ebno_db": np.arange(7, 26, 3), "target_block_errors": 50, "max_frames": 12_000}
RATES = np.logspace(-1, -5, 9)
if args.quick:
    CURVES, RATES = {"OTFS, linear": CURVES["OTFS, linear"]}, RATES[:2]
    RUN = {"ebno_db": [7, 10], "max_frames": 20, "batch_size": 10, "graph_mode": "graph"}

links = {label: scenario.link(receiver) for label, (scenario, receiver) in CURVES.items()}
results = otfs.sweep(links=links, screen=True, stop_below=1e-5, out=args.out, **RUN)
print(results.table())

limit = otfs.outage_limit(links["OTFS, linear"].channel, EFFICIENCY, RATES)
ax = otfs.plot_error_rates(results, "bler", "ebno_db")
ax.plot([crossing.ebno_db for crossing in limit], RATES, "k:", label="Outage limit")
ax.legend()
plt.savefig(args.out / "rare.png", dpi=100)
for crossing in limit:
    print(f"Outage limit at {crossing.target_bler:.1e}: {crossing}")
