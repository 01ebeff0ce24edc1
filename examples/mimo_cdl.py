"""Two streams down a CDL channel, from an array of eight antennas to a moving terminal's four."""

import argparse
from pathlib import Path

import numpy as np
from sionna.phy.channel.tr38901 import CDL, AntennaArray

import otfs_sionna as otfs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/mimo")
parser.add_argument("--quick", action="store_true", help="a few frames, to see that it runs")
args = parser.parse_args()

CARRIER, STREAMS = 3.5e9, 2
ROWS, EBNO_DB, RUN = 128, [-1, 1, 3, 5], {"max_frames": 140, "target_block_errors": 40}
NUMEROLOGY, ROUNDS = None, 6  # without a numerology, the link searches for the best
if args.quick:
    NUMEROLOGY, ROUNDS = otfs.OFDMNumerology(64, 8, 4), 1
    ROWS, EBNO_DB, RUN = 96, [4], {"max_frames": 2, "graph_mode": "eager"}

terminal = AntennaArray(1, 2, "dual", "cross", "omni", CARRIER)
station = AntennaArray(1, 4, "dual", "cross", "38.901", CARRIER)
channel = CDL("B", 100e-9, CARRIER, terminal, station, "downlink", min_speed=300 / 3.6)
# A broadside beam on each polarization, whose antennas are the array's two halves.
precoder = np.kron(np.eye(STREAMS), np.ones((4, 1)) / 2)

common = {
    "grid": otfs.fitting_grid(channel, ROWS, 14, 3.84e6, num_streams=STREAMS),
    "channel_model": channel,
    "precoder": precoder,
    "impairments": otfs.Impairments((0, 2), (0, 5), (0, ROWS - 1), (-0.5, 0.5), 50.0),
    "normalize_channel": True,  # the antennas have a gain
    "num_bits_per_symbol": 4,
    "num_rounds": ROUNDS,
}
links = {
    "OTFS": otfs.OTFSLink(coderate=0.5, **common),
    "OTFS, perfect CSI": otfs.OTFSLink(coderate=0.5, perfect_csi=True, **common),
}
efficiency = links["OTFS"].spectral_efficiency
links["OFDM"] = otfs.OFDMLink(
    numerology=NUMEROLOGY, spectral_efficiency=efficiency, method="iterative", **common
)
print(otfs.sweep(links=links, ebno_db=EBNO_DB, out=args.out, **RUN).table())
