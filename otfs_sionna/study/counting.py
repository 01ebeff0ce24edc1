"""Counting the errors of one point, on Sionna's `sim_ber`."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.utils import sim_ber

from ..core.random import reseed


class Counts(NamedTuple):
    bit_errors: int = 0
    num_bits: int = 0
    block_errors: int = 0
    num_blocks: int = 0
    bit_errors_squared: int = 0


def checked_bits(label: str, result: Any) -> tuple[np.ndarray, np.ndarray]:
    """A link's `(b, b_hat)`, checked, as `[blocks, bits]`."""
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise ValueError(f"The link {label!r} returned a {type(result).__name__}, not (b, b_hat).")
    b, b_hat = map(np.asarray, result)
    if b.shape != b_hat.shape or not b.ndim:
        raise ValueError(
            f"The link {label!r} returned b of shape {b.shape} and b_hat of shape {b_hat.shape}: "
            "both must be [batch, ..., bits]."
        )
    for name, bits in (("b", b), ("b_hat", b_hat)):
        wrong = bits[(bits != 0) & (bits != 1)]
        if wrong.size:
            raise ValueError(
                f"The link {label!r} returned {wrong[0]:g} in {name}: it must return bits, 0 or 1."
            )
    return b.reshape(-1, b.shape[-1]), b_hat.reshape(-1, b.shape[-1])


def count_errors(
    label: str,
    run: Callable[[float], Any],
    ebno_db: float,
    settings: dict[str, Any],
    report: Callable[[float, Counts], None],
) -> Counts:
    """Runs batches until the settings' stopping rule holds. `report` gets the share done."""
    counts = [Counts()]
    squares: list[int] = []
    batches = math.ceil(settings["max_frames"] / (settings["batch_size"] * settings["replicas"]))

    def mc_fun(**_: Any) -> Any:
        # A batch's numbers depend on its index alone, so all curves and points see the same
        # channels, and a resumed sweep needs no memory of the generator.
        reseed(settings["seed"], len(squares))
        b, b_hat = checked_bits(label, run(ebno_db))
        squares.append(int(np.sum(np.sum(b != b_hat, -1) ** 2)))
        return tf.cast(b, tf.float32), tf.cast(b_hat, tf.float32)

    def callback(*state: Any) -> Any:
        bit_errors, block_errors, bits, blocks = (int(x[0]) for x in state[3:])
        counts[0] = Counts(bit_errors, bits, block_errors, blocks, sum(squares))
        reached = ((bit_errors, "target_bit_errors"), (block_errors, "target_block_errors"))
        share = min(seen / settings[target] if settings[target] else 1 for seen, target in reached)
        report(max(share, len(squares) / batches), counts[0])
        return sim_ber.CALLBACK_NEXT_SNR if share >= 1 else sim_ber.CALLBACK_CONTINUE

    options = {"early_stop": False, "verbose": False, "callback": callback}
    sim_ber(mc_fun, np.array([ebno_db]), settings["batch_size"], batches, **options)
    return counts[0]
