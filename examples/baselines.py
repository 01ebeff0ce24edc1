"""The field's detectors in the setting of the curves that Thaj publishes with his MRC package."""

import argparse
from pathlib import Path

import otfs_sionna as otfs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/baselines")
parser.add_argument("--quick", action="store_true", help="a few frames, to see that it runs")
args = parser.parse_args()

# 64 × 16 with four zero rows, at 15 kHz; EVA on samples, at 500 km/h and 4 GHz; perfect CSI.
grid = otfs.DelayDopplerGrid(8 if args.quick else 64, 16, 4, 960e3, guard="zp")
common = {
    "channel_model": otfs.EVA(1852.0, 960e3),
    "impairments": otfs.Impairments(),
    "perfect_csi": True,
}
links = {
    name.upper(): otfs.OTFSLink(grid, detector=name, **common)
    for name in ("mmse", "mp", "mrc", "ep")
}
RUN = (
    {"max_frames": 1, "graph_mode": "eager"}
    if args.quick
    else {"max_frames": 2000, "target_block_errors": 600}
)
print(
    otfs.sweep(links=links, snr_db=[10, 15][: 1 if args.quick else 2], out=args.out, **RUN).table()
)
