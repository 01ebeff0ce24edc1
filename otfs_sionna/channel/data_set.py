"""A `CIRDataset` as a set from which each frame draws a member at random.

Sionna shuffles its entries 32 at a time, so a drive route comes nearly in order, and a point that
stops early would see only the route's start.
"""

import hashlib
import itertools
import random
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from scipy.stats import rankdata
from sionna.phy import config
from sionna.phy.channel import ChannelModel, CIRDataset
from tqdm.auto import tqdm

from ..core.internals import entries_of
from ..core.random import reseed, restoring_rng
from ..core.tensors import constant

#: A generator that goes on past either limit is left to stream. At most the third is kept.
MAX_ENTRIES, MAX_BYTES, KEPT_BYTES = 2**17, 2**32, 2**29
#: A stream is in order if the ranks of neighbours correlate by this many standard errors.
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
    """If not all entries fit, it keeps those with the smallest hashes: a fair sample of them."""
    kept: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
    bound = b"\xff" * 20
    keys, traits, kinds = [], [], (model.cdtype, model.rdtype)
    for entry in tqdm(entries_of(model), "Reading the CIRDataset", delay=5, leave=False):
        a, tau = (np.array(x, kind.as_numpy_dtype) for x, kind in zip(entry, kinds, strict=True))
        keys.append(hashlib.sha1(a.tobytes() + tau.tobytes()).digest())
        traits.append((np.vdot(a, a).real, tau.max()))
        kept[keys[-1]] = a, tau
        if len(kept) > max(KEPT_BYTES / a.nbytes, 2):
            kept = {key: kept[key] for key in sorted(kept)[: len(kept) // 2]}
            bound = max(kept)
        if keys[-1] > bound:
            kept.pop(keys[-1], None)
        if len(keys) > min(MAX_ENTRIES, MAX_BYTES / a.nbytes):
            if (period := _period(keys)) is None:
                _check_shuffled(np.array(traits))
                return None
            del keys[period:]
            break
    if not keys:
        raise ValueError("The CIRDataset's cir_generator gave no entry: it must yield (a, tau).")
    return StoredResponses(*map(np.stack, zip(*(kept[k] for k in keys if k in kept), strict=True)))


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


def _check_shuffled(traits: np.ndarray) -> None:
    """From `[entries, 2]`, their powers and last delays."""
    ranks = rankdata(traits, axis=0) - (len(traits) + 1) / 2
    alike, scale = np.sum(ranks[1:] * ranks[:-1], 0), np.sum(ranks**2, 0) / np.sqrt(len(ranks))
    if np.any(alike > ORDER_DEVIATIONS * scale):
        raise ValueError(
            f"The CIRDataset goes on past {len(traits)} entries, in an order that is not random, "
            "so an error rate would be that of its first part: shuffle or thin out the entries in "
            "its generator."
        )
