"""What several test files share."""

from contextlib import contextmanager
from typing import NamedTuple

import keras
import numpy as np
import tensorflow as tf
from sionna.phy import Block
from sionna.phy.channel import AWGN
from sionna.phy.mapping import BinarySource, Mapper

import otfs_sionna as otfs
from otfs_sionna.core.internals import lean_tracing
from otfs_sionna.study.engine.compiling import compiled

GRID = otfs.DelayDopplerGrid(32, 16, 9, 960e3, otfs.PCP(7, 30.0, 1))
PRIOR = otfs.ChannelPrior(0, 2, 2700.0, 400.0, 0.5, 31)
SMALL_GRID = otfs.DelayDopplerGrid(12, 4, 3, 960e3, otfs.PCP(3, 15.0, 1))
SMALL_PRIOR = otfs.ChannelPrior(0, 2, 2700.0, 400.0, 0.2, 5)


class Batch(NamedTuple):
    bits: tf.Tensor
    x: tf.Tensor
    y: tf.Tensor
    frame: tf.Tensor
    truth: otfs.ChannelEstimate
    drawn: otfs.Realization
    no: tf.Tensor


def draw(
    size, snr_db, grid=GRID, model=None, impairments=None, bits=2, precision="single", mapper=None
):
    """A batch through the paper's channel and impairments, unless others are given."""
    common = {"precision": precision}
    model = model or otfs.EVA(2700.0, grid.sample_rate, **common)
    impairments = impairments or otfs.Impairments.paper(grid)
    path = otfs.ImpairedChannel(grid, model, impairments, return_params=True, **common)
    b = BinarySource(**common)([size, 1, 1, grid.num_data_symbols * bits])
    x = (mapper or Mapper("qam", bits, **common))(b)
    no = tf.constant(10 ** (-snr_db / 10), b.dtype)
    y, drawn = path(otfs.OTFSModulator(grid, **common)(otfs.PCPInserter(grid, **common)(x)), no)
    return Batch(b, x, y, *path.true_csi(y, drawn), drawn, no)


@keras.saving.register_keras_serializable("tests")
class Scaling(keras.Layer):
    """A user's detector, with weights that it makes in its first call."""

    def __init__(self, grid, **kwargs):
        super().__init__(**kwargs)
        self.mmse = otfs.WidelyLinearMMSE(grid)
        self.dense = keras.layers.Dense(1, kernel_initializer="ones")

    def call(self, frame, estimate, no):
        x_hat, no_eff = self.mmse(frame, estimate, no)
        return x_hat, tf.abs(self.dense(no_eff[..., None])[..., 0])

    def get_config(self):
        return {"grid": self.mmse.grid}

    @classmethod
    def from_config(cls, config):
        return cls(keras.saving.deserialize_keras_object(config["grid"]))


class StockBPSK(Block):
    """A link of Sionna's blocks alone."""

    def __init__(self, length=1000):
        super().__init__()
        self.length = length

    def call(self, batch_size, ebno_db):
        b = BinarySource()([batch_size, self.length])
        y = AWGN()(tf.complex(2 * b - 1, 0.0), 10 ** (-ebno_db / 10))
        return b, tf.cast(tf.math.real(y) > 0, b.dtype)


@contextmanager
def unoptimized():
    """For graphs that run too briefly to repay TensorFlow's optimizer. It also decorates a test."""
    tf.config.optimizer.set_experimental_options({"disable_meta_optimizer": True})
    try:
        yield
    finally:
        tf.config.optimizer.set_experimental_options({"disable_meta_optimizer": False})


def _traced(function, graph_mode):
    """As a study traces it, which is faster than a plain `tf.function`."""

    def lean(*args):
        with lean_tracing():
            return function(*args)

    return compiled(lean, graph_mode)


def _bit_errors(link, count, ebno_db):
    """On the frames of seed 1, in graph mode."""
    if not hasattr(link, "traced"):
        link.traced = _traced(link, "graph")
    otfs.set_seed(1)
    with unoptimized():
        return np.not_equal(*link.traced(count, tf.constant(ebno_db, link.rdtype)))


def link_ber(link, count, snr_db):
    return np.mean(_bit_errors(link, count, snr_db + link.ebno_minus_snr_db))


def lost(link, count, ebno_db):
    """Which frames have errors."""
    return np.any(_bit_errors(link, count, ebno_db), (1, 2, 3))


def xla(function):
    return _traced(function, "xla")


def ber(llr, bits):
    return np.mean((np.asarray(llr) > 0) != np.asarray(bits))


def qpsk_ber(x_hat, x):
    x_hat, x = np.asarray(x_hat), np.asarray(x)
    return (np.mean(x_hat.real * x.real < 0) + np.mean(x_hat.imag * x.imag < 0)) / 2


def power(x):
    return np.mean(np.abs(np.asarray(x)) ** 2)


def db(x):
    return 10 * np.log10(x)


def nmse_db(estimate, truth, timing_error=0):
    error, energy = otfs.channel_error(estimate, truth, timing_error)
    return db(np.sum(error) / np.sum(energy))


def complex_normal(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def channel_matrix(h):
    """The cyclic `[T, T]` matrix of taps `[T, L]`."""
    k = np.arange(len(h))
    matrix = np.zeros((len(h), len(h)), complex)
    for l in range(h.shape[1]):
        matrix[k, (k - l) % len(h)] += h[:, l]
    return matrix


@keras.saving.register_keras_serializable("tests")
class Turn(keras.Layer):
    """A user's impairment, with one weight."""

    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        self.angle = self.add_weight((), "zeros")

    def call(self, x):
        return x * tf.exp(tf.complex(0.0, self.angle))
