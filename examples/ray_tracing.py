"""Ray-traces a car's way down one of Sionna's street canyons, and sends OTFS and OFDM to it."""

import argparse
import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from sionna import rt

import otfs_sionna as otfs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/rays")
parser.add_argument("--quick", action="store_true", help="a few frames, to see that it runs")
args = parser.parse_args()

PLACES, RAYS, ROWS, EBNO_DB, RUN = (
    64,
    10**6,
    512,
    [5, 6, 7, 8],
    {"max_frames": 140, "target_block_errors": 30},
)
NUMEROLOGY, ROUNDS = None, 6  # without a numerology, the link searches for the best
if args.quick:
    NUMEROLOGY, ROUNDS = otfs.OFDMNumerology(256, 16, 4), 1
    PLACES, RAYS, ROWS, EBNO_DB, RUN = 2, 10**3, 256, [8], {"max_frames": 2, "graph_mode": "eager"}
SPEED = 150 / 3.6


def trace():
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 5.9e9
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="V"
    )
    scene.add(rt.Transmitter("mast", position=[-60.0, 3.0, 12.0]))
    for i, x in enumerate(np.linspace(-50, 50, PLACES)):
        scene.add(
            rt.Receiver(f"car-{i}", position=[float(x), 0.0, 1.5], velocity=[SPEED, 0.0, 0.0])
        )
    paths = rt.PathSolver()(scene, max_depth=4, samples_per_src=RAYS, refraction=False)
    return otfs.PathChannel.from_paths(paths)


# No two traces are quite alike, so the first is kept: a sweep resumes only on the same paths.
stored = args.out / "paths.json"
if not stored.exists():
    args.out.mkdir(parents=True, exist_ok=True)
    stored.write_text(json.dumps(trace().get_config()))
channel = otfs.PathChannel.from_config(json.loads(stored.read_text()))
# One link's frame serves both, and its defaults follow from the traced delays.
grid = otfs.fitting_grid(channel, ROWS, 14, sample_rate=ROWS * 30e3)
common = {
    "grid": grid,
    "channel_model": channel,
    "impairments": otfs.Impairments((0, 2), (0, 5), (0, ROWS - 1), (-0.5, 0.5), 50.0),
    "normalize_channel": True,  # the traced gains hold the path loss
    "num_bits_per_symbol": 4,
    "num_rounds": ROUNDS,
}
ours = otfs.OTFSLink(coderate=0.5, **common)
baseline = otfs.OFDMLink(
    numerology=NUMEROLOGY,
    spectral_efficiency=ours.spectral_efficiency,
    method="iterative",
    **common,
)
print(f"{grid}\n{baseline.numerology}\nlargest Doppler {channel.max_doppler:.0f} Hz")

results = otfs.sweep(links={"OTFS": ours, "OFDM": baseline}, ebno_db=EBNO_DB, out=args.out, **RUN)
print(results.table())
ax = otfs.plot_error_rates(results, "bler", "ebno_db")
ax.set_title("Street canyon at 150 km/h, iterative receivers", fontsize="medium")
plt.savefig(args.out / "rays.png", dpi=100)
