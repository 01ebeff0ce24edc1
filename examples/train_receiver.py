"""Trains a small neural detector through the impaired link, and sweeps it beside ours.

The linear receiver estimates the channel from the pilots alone, so phase noise between them turns
and mixes the symbols of each delay row. The network sees the equalized grid, and corrects it.
"""

import argparse
from pathlib import Path

import keras
import numpy as np
import tensorflow as tf

import otfs_sionna as otfs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/neural")
parser.add_argument("--quick", action="store_true", help="two steps, to see that it runs")
args = parser.parse_args()

scenario = otfs.Scenario(pilot_power_db=None)
STEPS, BATCH, EBNO_DB, RUN = 2500, 32, [9, 12, 15, 18], {"target_block_errors": 1000}
if args.quick:
    scenario = scenario.replace(num_doppler_bins=4)
    STEPS, BATCH, EBNO_DB, RUN = 2, 2, [9], {"max_frames": 2, "graph_mode": "eager"}
grid = scenario.grid()
# A matrix, since several large FFTs at once can hang XLA on a CPU.
FOURIER = np.fft.fft(np.eye(grid.num_doppler_bins), norm="ortho").astype(np.complex64)


@keras.saving.register_keras_serializable("example")
class NeuralDetector(keras.Layer):
    """The widely linear MMSE, and a network that corrects its result in time."""

    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        self.mmse = otfs.WidelyLinearMMSE(grid)
        self.hidden = [keras.layers.Dense(32, "relu"), keras.layers.Dense(32, "relu")]
        self.head = keras.layers.Dense(4, kernel_initializer="zeros")  # so it starts as the MMSE

    def call(self, frame, estimate, no):
        x_hat, no_eff = self.mmse(frame, estimate, no)
        shape = [-1, len(grid.data_rows), grid.num_doppler_bins]
        x, variance = tf.reshape(x_hat, shape), tf.reshape(no_eff, shape)
        # Soft QPSK decisions, and how each time sample departs from them.
        slope = 2**0.5 / variance
        soft = tf.complex(tf.tanh(tf.math.real(x) * slope), tf.tanh(tf.math.imag(x) * slope))
        soft = soft @ FOURIER.conj() / 2**0.5
        error = x @ FOURIER.conj() - soft
        turn, size = error * tf.math.conj(soft), tf.abs(error) ** 2
        features = tf.stack([tf.math.real(turn), tf.math.imag(turn), size, tf.abs(soft) ** 2], -1)
        # Each sample also sees its neighbours in time, and its whole block.
        near = [tf.nn.avg_pool2d(features, (width, 1), 1, "SAME") for width in (3, 7, 19)]
        z = tf.concat([features, *near, tf.math.log(variance)[..., None]], -1)
        for layer in self.hidden:
            z = layer(z)
        gain, phase, trust, spread = tf.unstack(self.head(z), axis=-1)
        change = tf.complex(gain, phase) * soft + tf.complex(trust, 0.0) * error
        x += change @ FOURIER
        variance *= tf.exp(tf.reduce_mean(spread, -1, keepdims=True))
        return tf.reshape(x, tf.shape(x_hat)), tf.reshape(variance, tf.shape(no_eff))


def train(link):
    optimizer = keras.optimizers.Adam(keras.optimizers.schedules.CosineDecay(0.01, STEPS))
    link.build_parts()
    optimizer.build(link.trainable_variables)

    def step():
        with tf.GradientTape() as tape:
            bits, llr = link.soft(BATCH, 15.0)
            loss = tf.reduce_mean(tf.nn.sigmoid_cross_entropy_with_logits(bits, llr))
        optimizer.apply(tape.gradient(loss, link.trainable_variables), link.trainable_variables)

    step = step if args.quick else tf.function(step, jit_compile=True)
    for _ in range(STEPS):
        step()


saved = args.out / "link.keras"
if not saved.exists():  # a second run resumes the sweep with the same weights
    keras.utils.set_random_seed(0)
    otfs.set_seed(0)  # the sweep has seed 1, and so other frames
    trained = scenario.link("linear", detector=NeuralDetector())
    train(trained)
    args.out.mkdir(parents=True, exist_ok=True)
    trained.save(saved)

links = {"linear, neural detector": keras.saving.load_model(saved)}
results = otfs.sweep(
    scenario, ["linear", "iterative"], links=links, ebno_db=EBNO_DB, out=args.out, **RUN
)
print(results.table())
neural, linear, iterative = (
    results.crossing(name, 2e-2, x="ebno_db") for name in (*links, "linear", "iterative")
)
if None in (neural, linear, iterative):
    print("Not all curves cross a BER of 2e-2, so no gain can be given.")
else:
    gain = f"gains {linear - neural:.1f} dB" if linear - neural > 0.1 else "gains nothing"
    print(
        f"At a BER of 2e-2 the network {gain}; our iterative receiver gains "
        f"{linear - iterative:.1f} dB."
    )
