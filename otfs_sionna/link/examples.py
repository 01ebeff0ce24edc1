"""A link's frames with their labels, as endless batches."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import tensorflow as tf

from ..core import checks
from ..core.random import generator_state, restoring_rng, study_batch
from ..frame.matrix import received_grid
from ..impairments.base import uniform

#: What a path draws only for its own use.
INNER = "nodes", "span", "own_direct", "own_image"


def _batch(link: Any, size: int, snr_db: Any) -> dict[str, tf.Tensor]:
    snr = uniform(snr_db, [size], link.rdtype)
    no = 10 ** (-snr / 10)
    sent = link.send(size, no)
    frame, truth = link.channel.true_csi(sent.y, sent.drawn, link.frame)
    drawn = {name: x for name, x in sent.drawn.values.items() if name not in INNER}
    return drawn | {
        **{"y": sent.y, "frame": frame, "grid": received_grid(link.frame, frame), "no": no},
        **{"snr_db": snr, "ebno_db": snr + link.ebno_minus_snr_db, "h": truth.h},
        **{"h_image": truth.h_image, "bits": sent.coded, "info_bits": sent.info},
    }


def examples(link: Any, batch_size: int, snr_db: Any, seed: int) -> tf.data.Dataset:
    """Batch i follows from the seed and i alone."""
    size, snr_db = checks.integer("batch_size", batch_size, 1), checks.parameter("snr_db", snr_db)
    seed = checks.integer("seed", seed, 0)

    @tf.function(autograph=False)
    def batch(state: tf.Variable) -> dict[str, tf.Tensor]:
        with study_batch(state):
            return _batch(link, size, snr_db)

    def new_state() -> tf.Variable:
        return tf.Variable(np.zeros(3, np.int64), trainable=False)

    with restoring_rng():
        traced = batch.get_concrete_function(new_state())

    def batches() -> Iterator[dict[str, tf.Tensor]]:
        state = new_state()
        for index in itertools.count():
            state.assign(generator_state([seed, index]))
            yield traced(state)

    shapes = traced.structured_outputs
    signature = {name: tf.TensorSpec(x.shape, x.dtype) for name, x in shapes.items()}
    return tf.data.Dataset.from_generator(batches, output_signature=signature)
