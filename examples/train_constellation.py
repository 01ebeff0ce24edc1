"""Learns a 16-point constellation through the impaired link and the linear receiver.

What the receiver leaves of the phase noise moves a symbol in proportion to its size, so square QAM
need not be the best shape. The gradient passes through every layer, the estimator included.
"""

import argparse
import math
from pathlib import Path

import keras
import matplotlib.pyplot as plt
import numpy as np
import tensorflow as tf
from sionna.phy.mapping import qam

import otfs_sionna as otfs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/training")
parser.add_argument("--quick", action="store_true", help="two steps, to see that it runs")
args = parser.parse_args()

BITS, SNR_DB = 4, 15.0
STEPS, BATCH, TEST_BATCHES = (2, 4, 2) if args.quick else (500, 50, 40)
constellation = otfs.TrainableConstellation(qam(BITS))
scenario = otfs.Scenario(pilot_power_db=None, num_bits_per_symbol=BITS)
link = scenario.link("linear", constellation=constellation)
ebno_db = SNR_DB + link.ebno_minus_snr_db
optimizer = keras.optimizers.Adam(keras.optimizers.schedules.CosineDecay(0.01, STEPS))


def loss_and_gradient():
    with tf.GradientTape() as tape:
        loss = tf.reduce_mean(tf.nn.sigmoid_cross_entropy_with_logits(*link.soft(BATCH, ebno_db)))
    return loss / math.log(2), tape.gradient(loss, link.trainable_weights)


step = loss_and_gradient if args.quick else tf.function(loss_and_gradient, jit_compile=True)


def rates():
    """Bits a symbol that a bit-wise decoder can reach, on test frames that training never sees."""
    otfs.set_seed(2)
    return np.array([BITS * (1 - float(step()[0])) for _ in range(TEST_BATCHES)])


before = rates()
otfs.set_seed(1)
for _ in range(STEPS):
    optimizer.apply(step()[1], link.trainable_weights)
gain = rates() - before
print(f"16-QAM at SNR {SNR_DB:g} dB: {before.mean():.3f} bit a symbol")
print(
    f"learned, on the same frames: {gain.mean():+.4f} ± {2 * gain.std() / len(gain) ** 0.5:.4f} bit"
)

learned = link.constellation().numpy()
args.out.mkdir(parents=True, exist_ok=True)
np.save(args.out / "points.npy", learned)
ax = otfs.plot_constellation([], qam(BITS))
ax.plot(learned.real, learned.imag, "o")
ax.set_title("Learned points (dots) and 16-QAM (crosses)")
plt.savefig(args.out / "constellation.png", dpi=100)
