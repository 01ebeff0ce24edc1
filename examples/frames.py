"""Every guard and pilot in the paper's channel: a picture, and what each costs and gives."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import otfs_sionna as otfs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/frames")
parser.add_argument("--quick", action="store_true", help="a few frames, to see that it runs")
args = parser.parse_args()

EFFICIENCY, EBNO_DB = 0.84, [8, 11]
BASE = otfs.Scenario(pilot_length=3, pilot_power_db=None, cyclic_prefix_length=2)
FRAMES = {
    "rcp, the paper's PCP": otfs.Scenario(pilot_power_db=None),
    "rcp, PCP": BASE.replace(cyclic_prefix_length=5),
    "cp, PCP": BASE.replace(guard="cp"),
    "zp, PCP": BASE.replace(guard="zp"),
    "rzp, PCP": BASE.replace(guard="rzp"),
    "rcp, impulse": BASE.replace(pilot="impulse", cyclic_prefix_length=5),
    "rcp, impulse, partial guard": BASE.replace(
        pilot="impulse", doppler_guard=4, cyclic_prefix_length=5
    ),
    "rcp, superimposed": BASE.replace(pilot="superimposed"),
}
RUN = (
    {"max_frames": 2, "graph_mode": "eager"}
    if args.quick
    else {"max_frames": 2000, "graph_mode": "graph"}
)

_, axes = plt.subplots(2, 4, figsize=(13, 7), layout="constrained")
links = {}
for ax, (name, scenario) in zip(axes.flat, FRAMES.items(), strict=True):
    grid = scenario.grid()
    grid.show(ax).set_title(name)
    if not (args.quick and links):
        rate = EFFICIENCY * grid.num_time_samples / (2 * grid.num_data_symbols)
        links[name] = scenario.replace(coderate=rate).link("iterative")
args.out.mkdir(parents=True, exist_ok=True)
plt.savefig(args.out / "frames.png", dpi=80)

curves = otfs.sweep(links=links, ebno_db=EBNO_DB, out=args.out, **RUN).curves()
otfs.set_seed(1)
for name, link in links.items():
    grid, power = link.grid, np.abs(link.signals(2000).numpy()) ** 2
    papr = 10 * np.log10(np.quantile(power.max(-1) / power.mean(-1), 0.99))
    samples, energy = (
        1 - grid.num_data_symbols / grid.num_time_samples,
        1 - grid.num_data_symbols / grid.energy,
    )
    rates = " | ".join(f"{point.bler:.3f}" for point in curves["otfs", name])
    print(f"| {name} | {samples:.0%} | {energy:.0%} | {papr:.1f} dB | {rates} |")
