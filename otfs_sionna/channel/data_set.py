"""A `CIRDataset` as a set from which each frame draws a member at random.

Sionna shuffles its entries 32 at a time, so a drive route comes nearly in order, and a point that
stops early would see only the route's start.
"""

import itertools
import random
import time
import warnings
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from scipy.stats import rankdata
from sionna.phy import config
from sionna.phy.channel import ChannelModel, CIRDataset

from ..core.internals import entries_of
from ..core.random import reseed, restoring_rng
from ..core.tensors import constant

#: A generator that goes on past any of these limits is left to stream.
MAX_ENTRIES, MAX_BYTES, MAX_SECONDS = 2**16, 2**29, 30.0
#: A stream is in order if the ranks of neighbouring powers correlate by this many standard errors.
ORDER_DEVIATIONS = 5.0
#: The attribute in which a data set keeps what has been read of it.
KEPT_AS = "_stored_responses"


class StoredResponses(NamedTuple):
    """Sionna's `a` and `tau`, with all entries on the first axis."""

    a: np.ndarray
    tau: np.ndarray

    def draw(self, batch_size: int) -> tuple[tf.Tensor, ...]:
        member = config.tf_rng.uniform([batch_size], 0, len(self.a), tf.int32)
        return tuple(tf.gather(constant(x, tf.as_dtype(x.dtype)), member) for x in self)


def stored_responses(model: ChannelModel) -> StoredResponses | None:
    """All entries of a data set that ends or repeats; `None` for any other model."""
    if not isinstance(model, CIRDataset) or type(model).__call__ is not CIRDataset.__call__:
        return None
    if KEPT_AS not in vars(model):
        states = np.random.get_state(), random.getstate()
        try:
            with tf.init_scope(), restoring_rng():
                reseed(0)
                vars(model)[KEPT_AS] = _read(model)
        finally:
            np.random.set_state(states[0])
            random.setstate(states[1])
    return vars(model)[KEPT_AS]


def _read(model: CIRDataset) -> StoredResponses | None:
    entries: list[tuple[np.ndarray, np.ndarray]] = []
    deadline, kinds = time.monotonic() + MAX_SECONDS, (model.cdtype, model.rdtype)
    for entry in entries_of(model):
        a, tau = (np.array(x, kind.as_numpy_dtype) for x, kind in zip(entry, kinds, strict=True))
        entries.append((a, tau))
        if len(entries) > min(MAX_ENTRIES, MAX_BYTES / a.nbytes) or time.monotonic() > deadline:
            period = _period([hash(a.tobytes() + tau.tobytes()) for a, tau in entries])
            if period is None:
                _warn_if_ordered(np.array([np.sum(np.abs(a) ** 2) for a, _ in entries]))
                return None
            del entries[period:]
            break
    if not entries:
        raise ValueError("The CIRDataset's cir_generator gave no entry: it must yield (a, tau).")
    return StoredResponses(*map(np.stack, zip(*entries, strict=True)))


def _period(keys: list[Any]) -> int | None:
    """After how many entries the sequence starts again, if it does so at least twice."""
    # Knuth, Morris and Pratt: the longest proper prefix that is also a suffix.
    borders = [0]
    for key in itertools.islice(keys, 1, None):
        border = borders[-1]
        while border and key != keys[border]:
            border = borders[border - 1]
        borders.append(border + (key == keys[border]))
    period = len(keys) - borders[-1]
    return period if 2 * period <= len(keys) else None


def _warn_if_ordered(powers: np.ndarray) -> None:
    ranks = rankdata(powers) - (len(powers) + 1) / 2
    if ranks[1:] @ ranks[:-1] > ORDER_DEVIATIONS * (ranks @ ranks) / np.sqrt(len(ranks)):
        warnings.warn(
            f"The CIRDataset goes on past {len(powers)} entries, so it is read in its own order, "
            "and that order is not random. An error rate would be that of its first entries only: "
            "shuffle them in its generator.",
            stacklevel=2,
        )
