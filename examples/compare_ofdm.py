"""Who wins where: `compare` over Doppler and spectral efficiency, in a narrow and a wide band."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import otfs_sionna as otfs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/map")
parser.add_argument("--quick", action="store_true", help="a few small frames, to see that it runs")
args = parser.parse_args()

SPACING, TARGET, CLASSES = 30e3, 0.1, ("linear", "iterative")
WIDE = otfs.Scenario(512, 14, subcarrier_spacing=SPACING, channel="TDL-C", phase_noise=50)
# Each has its Doppler in % of the spacing, its efficiencies, and its effort.
MAPS = {
    "paper": (otfs.Scenario(), (0, 9, 30), (0.5, 1.5, 3), {"block_errors": 60, "shortlist": 2}),
    "15.36MHz": (WIDE, (0, 9, 30), (0.5, 3), {"block_errors": 30, "shortlist": 2}),
}
TITLES = {"paper": "The paper's scenario", "15.36MHz": "15.36 MHz, TDL-C"}
MODE = "graph"  # most links run too briefly to repay XLA
if args.quick:
    MAPS = {"paper": (otfs.Scenario(16, 4), (9,), (0.5,), {"block_errors": 4, "shortlist": 1})}
    TARGET, CLASSES, MODE = 0.5, CLASSES[:1], "graph"


def describe(comparison, name):
    """OTFS's lead for the colour, and the cell's text."""
    lead = comparison.lead(name, TARGET)
    if lead is not None:
        return lead[0], f"{lead[0]:+z.1f} ± {lead[1]:.1f}"
    failed = [w for w in ("otfs", "ofdm") if comparison.find(w, name, TARGET).ebno_db is None]
    if len(failed) == 2:
        return 0, "neither reaches it"
    return 9 if "ofdm" in failed else -9, f"{failed[0].upper()} does not"


figure, axes = plt.subplots(
    len(MAPS), len(CLASSES), figsize=(9.5, 6.5), layout="constrained", squeeze=False
)
for row, (label, (scenario, dopplers, efficiencies, effort)) in zip(
    axes, MAPS.items(), strict=True
):
    leads = np.zeros((len(CLASSES), len(efficiencies), len(dopplers)))
    for i, j in np.ndindex(leads.shape[1:]):
        cell = f"{label}-{efficiencies[i]}bit-{dopplers[j]}percent"
        moving = scenario.replace(max_doppler=dopplers[j] / 100 * SPACING)
        comparison = otfs.compare(
            moving, efficiencies[i], CLASSES, TARGET, out=args.out / cell, graph_mode=MODE, **effort
        )
        print(f"\n{cell}\n{comparison.table()}", *comparison.verdicts(), sep="\n", flush=True)
        for k, name in enumerate(CLASSES):
            leads[k, i, j], text = describe(comparison, name)
            row[k].text(j, i, text, ha="center", va="center")
    for ax, name, lead in zip(row, CLASSES, leads, strict=True):
        image = ax.imshow(
            np.clip(lead, -4, 4), cmap="RdBu", vmin=-7, vmax=7, origin="lower", aspect="auto"
        )
        ax.set_xticks(range(len(dopplers)), dopplers)
        ax.set_yticks(range(len(efficiencies)), efficiencies)
        ax.set(
            title=f"{TITLES[label]}, {name} receivers",
            xlabel="Doppler (% of the spacing)",
            ylabel="bit/s/Hz",
        )
figure.suptitle(
    f"OTFS's lead in dB at a BLER of {TARGET:g}: blue where it wins, red where OFDM does"
)
figure.savefig(args.out / "map.png", dpi=100)
