"""Who wins where: `compare` over Doppler and spectral efficiency, in a narrow and a wide band."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import otfs_sionna as otfs

SPACING, TARGET, CLASSES, RIVALS = 30e3, 0.1, ("linear", "iterative"), ("otfs", "afdm")
WIDE = otfs.Scenario(512, 14, subcarrier_spacing=SPACING, channel="TDL-C", phase_noise=50)
# A title, the scenario, the efficiencies, the effort and the mode.
# Most of the narrow band's links run too briefly to repay XLA.
BANDS = {
    "narrow": ("The paper's scenario", otfs.Scenario(), (0.5, 1.5, 3), 60, "graph"),
    "wide": ("15.36 MHz, TDL-C", WIDE, (0.5, 3), 30, "xla"),
}
FULL_COLOUR_DB = 4

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/map")
parser.add_argument("--band", nargs="+", choices=BANDS, default=list(BANDS))
parser.add_argument("--efficiency", nargs="+", type=float, help="in bit/s/Hz (each band's own)")
parser.add_argument("--doppler", nargs="+", type=int, default=[0, 9, 30], help="in %% of 30 kHz")
parser.add_argument("--quick", action="store_true", help="a few small frames, to see that it runs")
args = parser.parse_args()

bands, dopplers = {band: BANDS[band] for band in args.band}, args.doppler
if args.quick:
    bands = {"small": ("A small frame", otfs.Scenario(16, 4), (0.5,), 4, "graph")}
    TARGET, CLASSES, RIVALS, dopplers = 0.5, CLASSES[:1], RIVALS[1:], [9]


def describe(comparison, name, rival):
    """The rival's lead over OFDM for the colour, and its text."""
    if (lead := comparison.lead(name, TARGET, rival, "ofdm")) is not None:
        size, width = lead
        return size if abs(size) > width else 0, f"{size:+z.1f} ± {width:.1f}"
    failed = [w for w in (rival, "ofdm") if comparison.find(w, name, TARGET).ebno_db is None]
    if len(failed) == 2:
        return 0, "both fail"
    return (-FULL_COLOUR_DB, "fails") if rival in failed else (FULL_COLOUR_DB, "OFDM fails")


for band, (title, scenario, efficiencies, errors, mode) in bands.items():
    efficiencies = args.efficiency or efficiencies
    figure, (row,) = plt.subplots(
        1, len(CLASSES), figsize=(11, 1.2 + len(efficiencies)), layout="constrained", squeeze=False
    )
    leads = np.zeros((len(CLASSES), len(efficiencies), len(RIVALS), len(dopplers)))
    for k, i, j in np.ndindex(len(CLASSES), len(efficiencies), len(dopplers)):
        name, efficiency, doppler = CLASSES[k], efficiencies[i], dopplers[j]
        cell = f"{band}-{name}-{efficiency:g}bit-{doppler}percent"
        comparison = otfs.compare(
            scenario.replace(max_doppler=doppler / 100 * SPACING),
            efficiency,
            name,
            TARGET,
            waveforms=("ofdm", *RIVALS),
            out=args.out / cell,
            block_errors=errors,
            shortlist=1 if args.quick else 3,
            graph_mode=mode,
        )
        print(f"\n{cell}\n{comparison.table()}", *comparison.verdicts(), sep="\n", flush=True)
        for r, rival in enumerate(RIVALS):
            leads[k, i, r, j], text = describe(comparison, name, rival)
            height = i - 0.5 + (r + 0.5) / len(RIVALS)
            row[k].text(j, height, f"{rival.upper()}: {text}", ha="center", va="center")
    for ax, name, lead in zip(row, CLASSES, leads, strict=True):
        ax.imshow(
            np.clip(lead.reshape(-1, len(dopplers)) / FULL_COLOUR_DB, -1, 1),
            cmap="RdBu",
            clim=(-1.75, 1.75),  # pale enough for black text
            origin="lower",
            aspect="auto",
            extent=(-0.5, len(dopplers) - 0.5, -0.5, len(efficiencies) - 0.5),
        )
        ax.set_xticks(range(len(dopplers)), dopplers)
        ax.set_yticks(range(len(efficiencies)), [f"{e:g}" for e in efficiencies])
        ax.set_xticks(np.arange(len(dopplers) - 1) + 0.5, minor=True)
        ax.set_yticks(np.arange(len(efficiencies) - 1) + 0.5, minor=True)
        ax.grid(which="minor", color="0.4")
        ax.set(
            title=f"{title}, {name} receivers",
            xlabel="Doppler (% of the spacing)",
            ylabel="bit/s/Hz",
        )
    figure.suptitle(
        f"The lead over OFDM in dB at a BLER of {TARGET:g}: blue is ahead, red behind, white a tie"
    )
    figure.savefig(args.out / f"map-{band}.png", dpi=100)
