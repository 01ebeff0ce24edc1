"""Two streams down a CDL channel, from an array of eight antennas to a moving terminal's four.

`compare` tunes the frames of OTFS and OFDM for iterative receivers.
"""

import argparse
from pathlib import Path

import numpy as np
import tensorflow as tf
from sionna.phy.channel import ChannelModel
from sionna.phy.channel.tr38901 import CDL, AntennaArray

import otfs_sionna as otfs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/mimo")
parser.add_argument("--quick", action="store_true", help="a few frames, to see that it runs")
args = parser.parse_args()

CARRIER, SPEED, STREAMS, EFFICIENCY = 3.5e9, 300 / 3.6, 2, 3.0


class Beams(ChannelModel):
    """A broadside beam on each polarization, whose antennas are the array's two halves."""

    def __init__(self):
        super().__init__()
        terminal = AntennaArray(1, 2, "dual", "cross", "omni", CARRIER)
        station = AntennaArray(1, 4, "dual", "cross", "38.901", CARRIER)
        self.cdl = CDL("B", 100e-9, CARRIER, terminal, station, "downlink", min_speed=SPEED)
        self.delays, self.max_doppler = self.cdl.delays, SPEED * CARRIER / 3e8

    def __call__(self, batch_size, num_time_steps, sampling_frequency):
        a, tau = self.cdl(batch_size, num_time_steps, sampling_frequency)
        precoder = tf.constant(np.kron(np.eye(STREAMS), np.ones((4, 1)) / 2), a.dtype)
        return tf.einsum("bratipn,is->bratspn", a, precoder), tau


scenario = otfs.Scenario(
    128, 14, sample_rate=3.84e6, channel=Beams(), num_streams=STREAMS, phase_noise=50
)
if args.quick:
    link = scenario.replace(num_doppler_bins=2, max_cfo=0.1).link("linear")
    print(
        otfs.sweep(
            links={"OTFS": link}, ebno_db=4, max_frames=2, graph_mode="eager", out=args.out
        ).table()
    )
else:
    found = otfs.compare(
        scenario, EFFICIENCY, "iterative", 0.1, out=args.out, block_errors=40, graph_mode="graph"
    )
    print(found.table(), *found.verdicts(), sep="\n")
