"""How well a receiver finds the timing, the CFO and the channel."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import tensorflow as tf

from ..channel.metrics import channel_error
from ..core import checks
from ..core.random import reseed, restoring_rng
from ..receiver.receiver import OTFSReceiver
from ..receiver.sync.timing import TimingSync
from .execution import compiled, default_batch_size
from .scenario import Scenario


@dataclass(frozen=True)
class EstimationErrors:
    """The errors at one SNR. Timing is in samples, and the CFO in Doppler bins."""

    snr_db: float
    num_frames: int
    timing_mae: float
    block_slips: int  #: frames whose timing is off by half a block or more
    cfo_mse: float
    nmse_db: float | None  #: of `h` and `h_image`, with the receiver's own timing


def measure_estimation(
    scenario: Scenario,
    method: str,
    snr_db: Any,
    num_frames: int = 2000,
    seed: int = 1,
    graph_mode: str = "xla",
) -> list[EstimationErrors]:
    """Measures `"paper"`, `"linear"` or `"iterative"`; for `"first_peak"`, only the timing."""
    link, grid, prior = scenario.link("perfect-mmse"), scenario.grid(), scenario.prior()
    common: dict[str, Any] = {"precision": scenario.precision}
    if method == "first_peak":
        sync = TimingSync(grid, prior, method, **common)
    else:
        bits, rounds = scenario.num_bits_per_symbol, scenario.num_rounds
        common |= {"constellation": scenario.constellation, "return_estimate": True}
        receiver = OTFSReceiver(grid, prior, bits, method, rounds, **common)
    batch_size = min(default_batch_size(link), checks.integer("num_frames", num_frames, 1))

    def errors(no: tf.Tensor) -> tuple[tf.Tensor, ...]:
        _, y, drawn = link.transmit(batch_size, no)
        if method == "first_peak":
            return sync(y)[1] - drawn.offset, drawn.cfo
        _, estimate, offset = receiver(y, no)
        truth, late = link.channel.true_csi(y, drawn)[1], offset - drawn.offset
        return late, estimate.cfo - drawn.cfo, *channel_error(estimate, truth, late)

    run, measured = compiled(errors, graph_mode), []
    with restoring_rng():
        for snr in checks.reals("snr_db", np.atleast_1d(snr_db)):
            batches = []
            for index in range(math.ceil(num_frames / batch_size)):
                reseed(checks.integer("seed", seed, 0), index)
                batches.append(run(tf.constant(10 ** (-snr / 10), link.rdtype)))
            late, cfo, *channel = (
                np.concatenate(x).astype(float) for x in zip(*batches, strict=True)
            )
            slips = int(np.sum(np.abs(late) >= grid.num_delay_bins / 2))
            nmse = 10 * math.log10(channel[0].sum() / channel[1].sum()) if channel else None
            measured.append(
                EstimationErrors(snr, len(late), np.abs(late).mean(), slips, np.mean(cfo**2), nmse)
            )
    return measured
