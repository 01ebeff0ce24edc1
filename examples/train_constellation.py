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
from sionna.phy import config
from sionna.phy.mapping import BinarySource, Constellation, Mapper, qam

import otfs_sionna as otfs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/training")
parser.add_argument("--quick", action="store_true", help="two steps, to see that it runs")
args = parser.parse_args()

BITS, SNR_DB = 4, 15.0
STEPS, BATCH, TEST_BATCHES = (2, 4, 2) if args.quick else (500, 50, 40)
scenario = otfs.Scenario(pilot_power_db=None)
grid, no = scenario.grid(), 10 ** (-SNR_DB / 10)


class ShapedLink(keras.Model):
    def __init__(self):
        super().__init__()
        start = np.stack([qam(BITS).real, qam(BITS).imag])
        self.points = self.add_weight(
            shape=start.shape, initializer=keras.initializers.Constant(start)
        )
        self.constellation = Constellation(
            "custom", BITS, points=qam(BITS), normalize=True, center=True
        )
        self.inserter, self.modulator = otfs.PCPInserter(grid), otfs.OTFSModulator(grid)
        self.channel = otfs.ImpairedChannel(grid, scenario.channel_model(), scenario.impairments())
        self.receiver = otfs.OTFSReceiver(
            grid, scenario.prior(), method="linear", constellation=self.constellation
        )
        self.built = True

    def call(self, bits):
        self.constellation.points = tf.complex(self.points[0], self.points[1])
        x = Mapper(constellation=self.constellation)(bits)
        return self.receiver(self.channel(self.modulator(self.inserter(x)), no), no)


link, source = ShapedLink(), BinarySource()
optimizer = keras.optimizers.Adam(keras.optimizers.schedules.CosineDecay(0.01, STEPS))


def loss_and_gradient():
    bits = source([BATCH, 1, 1, BITS * grid.num_data_symbols])
    with tf.GradientTape() as tape:
        loss = tf.reduce_mean(tf.nn.sigmoid_cross_entropy_with_logits(bits, link(bits)))
    return loss / math.log(2), tape.gradient(loss, link.trainable_weights)


step = loss_and_gradient if args.quick else tf.function(loss_and_gradient, jit_compile=True)


def rates():
    """Bits a symbol that a bit-wise decoder can reach, on test frames that training never sees."""
    config.seed = 2**100
    return np.array([BITS * (1 - float(step()[0])) for _ in range(TEST_BATCHES)])


before = rates()
config.seed = 1
for _ in range(STEPS):
    optimizer.apply(step()[1], link.trainable_weights)
gain = rates() - before
print(f"16-QAM at SNR {SNR_DB:g} dB: {before.mean():.3f} bit a symbol")
print(
    f"learned, on the same frames: {gain.mean():+.4f} ± {2 * gain.std() / len(gain) ** 0.5:.4f} bit"
)

link.constellation.points = tf.complex(link.points[0], link.points[1])
learned = link.constellation().numpy()
args.out.mkdir(parents=True, exist_ok=True)
np.save(args.out / "points.npy", learned)
ax = otfs.plot_constellation([], qam(BITS))
ax.plot(learned.real, learned.imag, "o")
ax.set_title("Learned points (dots) and 16-QAM (crosses)")
plt.savefig(args.out / "constellation.png", dpi=100)
