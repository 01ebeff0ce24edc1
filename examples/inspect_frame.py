"""Composes a receiver from its layers, and draws what happens to one frame."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
from sionna.phy.mapping import qam

import otfs_sionna as otfs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/frame")
parser.add_argument("--quick", action="store_true", help="no effect: one frame is quick")
args = parser.parse_args()

otfs.set_seed(3)
scenario, no = otfs.Scenario(), 0.01
grid, prior, link = scenario.grid(), scenario.prior(), scenario.link("perfect")
_, y, drawn = link.transmit(1, no)

frame, offset = otfs.TimingSync(grid, prior)(y)
estimate = otfs.PhaseTrackingEstimator(grid, prior, leave_one_out=True)(frame, no)
x_hat, no_eff = otfs.EPDetector(grid, 2)(frame, estimate, no)
# The detected symbols, with their error variance, are further pilots.
refined = otfs.PhaseTrackingEstimator(grid, prior)(frame, no, x_hat, no_eff)

truth = link.channel.true_csi(y, drawn)[1]
_, axes = plt.subplots(2, 2, figsize=(11, 7.5), layout="constrained")
otfs.plot_delay_doppler(grid, truth, ax=axes[0, 0]).set_title("True effective channel")
otfs.plot_constellation(x_hat, qam(2), axes[0, 1]).set_title("Detected symbols, SNR 20 dB")
otfs.plot_channel(refined, truth, ax=axes[1, 0])
otfs.plot_phase(refined, truth, ax=axes[1, 1])
args.out.mkdir(parents=True, exist_ok=True)
plt.savefig(args.out / "frame.png", dpi=100)
print(f"Timing offset {int(offset[0, 0])}, true {int(drawn.offset[0, 0])}. Saved in {args.out}")
