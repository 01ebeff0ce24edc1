"""Simulates the OFDM baseline's chosen numerology beside others, to check the choice."""

import argparse

import otfs_sionna as otfs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", default="results/numerologies")
parser.add_argument("--quick", action="store_true", help="a few frames, to see that it runs")
args = parser.parse_args()

# FFT size, prefix, pilot spacing. `None` lets the link choose.
CANDIDATES = [None, (16, 2, 4), (16, 2, 8), (32, 2, 4), (32, 2, 8), (64, 2, 4), (64, 2, 8)]
RUN = (
    {"max_frames": 4, "graph_mode": "eager"}
    if args.quick
    else {"max_frames": 2000, "target_block_errors": 2000, "graph_mode": "graph"}
)

for candidate in CANDIDATES[1:2] if args.quick else CANDIDATES:
    name = "-".join(map(str, candidate or ["chosen"]))
    scenario = otfs.Scenario(coderate=0.5, ofdm=candidate)
    results = otfs.sweep(scenario, waveforms="ofdm", ebno_db=8, out=f"{args.out}/{name}", **RUN)
    (point,), (link,) = results.points, results.links.values()
    print(f"{name}: BLER {point.bler:.1e} at {point.spectral_efficiency:.2f} bit/s/Hz, {link}")
