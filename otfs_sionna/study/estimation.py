"""How well a receiver finds the timing, the CFO and the channel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf

from ..channel.draws import own_batch_size
from ..channel.metrics import channel_error
from ..core import checks
from ..core.names import GRAPH_MODES
from ..receiver.parts import METHODS
from ..receiver.receiver import OTFSReceiver
from ..receiver.sync.timing import TimingSync
from ..scenario.scenario import Scenario
from .engine.job import Job
from .engine.loop import Engine
from .engine.sizing import shared_batch_size
from .engine.workers import open_workers
from .probe import admit_scenario
from .records.folders import ESTIMATION
from .records.store import Store
from .statistics.tally import Tally


@dataclass(frozen=True)
class EstimationErrors:
    """The errors at one SNR.

    Attributes:
        snr_db, num_frames: What was simulated.
        timing_mae: The mean absolute timing error, in samples.
        block_slips: The frames whose timing is off by half a block or more.
        cfo_mse: The mean squared error of the CFO, in Doppler bins squared.
        nmse_db: Of `h` and `h_image`, with the receiver's own timing; `None` without an estimate.
    """

    snr_db: float
    num_frames: int
    timing_mae: float
    block_slips: int
    cfo_mse: float
    nmse_db: float | None


class _EstimationJob(Job):
    """Its levels are SNRs."""

    def __init__(self, scenario: Scenario, method: str, graph_mode: str) -> None:
        super().__init__(method, partial(scenario.link, "perfect-mmse"), graph_mode)
        s, grid, prior = scenario, scenario.grid(), scenario.prior()
        common: dict[str, Any] = {"precision": s.precision}
        self._receiver: Any
        if method == "first_peak":
            self._receiver = TimingSync(grid, prior, method, **common)
        else:
            common |= {"constellation": s.constellation, "return_estimate": True}
            bits, rounds = s.num_bits_per_symbol, s.num_rounds
            self._receiver = OTFSReceiver(grid, prior, bits, method, rounds, **common)

    def _simulate(self, level: tf.Tensor, *inputs: tf.Tensor) -> Any:
        link, no = self._link, 10 ** (-level / 10)
        _, y, drawn = link.transmit(self.batch_size, no)
        if isinstance(self._receiver, TimingSync):
            return self._receiver(y)[1] - drawn.offset, drawn.cfo
        _, estimate, offset = self._receiver(y, no)
        truth, late = link.channel.true_csi(y, drawn)[1], offset - drawn.offset
        return late, estimate.cfo - drawn.cfo, *channel_error(estimate, truth, late)

    def run(self, level: float, entropy: Sequence[int]) -> Tally:
        late, cfo, *channel = (np.abs(x, dtype=float) for x in self._call(level, entropy))
        slips = int(np.sum(late >= self._link.grid.block_length / 2))
        sums = {"timing": late, "cfo": cfo**2} | dict(
            zip(("error", "energy"), channel, strict=False)
        )
        return Tally({k: float(x.sum()) for k, x in sums.items()}, frames=len(late), slips=slips)


def measure_estimation(
    scenario: Scenario,
    method: str,
    snr_db: Any,
    num_frames: int = 2000,
    seed: int = 1,
    graph_mode: str = "xla",
    *,
    workers: int | None = None,
    cluster: Any = None,
    out: str | Path | None = None,
) -> list[EstimationErrors]:
    """Measures a receiver's estimates against the truth, at each SNR.

    Args:
        scenario: The frame, the channel and the impairments.
        method: As for `OTFSReceiver`; or `"first_peak"`, which finds only the timing.
        snr_db: One SNR or several, in dB.
        num_frames: At each, rounded up to whole batches.
        seed, graph_mode, workers, cluster, out: As for `sweep`.
    """
    checks.instance("scenario", scenario, Scenario)
    checks.choice("method", method, (*METHODS, "first_peak"))
    levels = checks.reals("snr_db", np.atleast_1d(snr_db))
    settings: dict[str, Any] = {
        "num_frames": checks.integer("num_frames", num_frames, 1),
        "seed": checks.integer("seed", seed, 0),
        "graph_mode": checks.choice("graph_mode", graph_mode, GRAPH_MODES),
    }
    store = Store(ESTIMATION, out, scenario, settings, {"method": method, "snr_db": levels})
    job = _EstimationJob(scenario, method, graph_mode)
    with Engine(open_workers(workers, cluster), store, verbose=False) as engine:
        admit_scenario(store, job.recipe)
        size = store.measured("batch_size", lambda: shared_batch_size([job.link], num_frames))
        job.batch_size = own_batch_size(job.link.channel_model) or min(size, num_frames)

        def measure(snr: float) -> EstimationErrors:
            name, seeds = f"{method} at {snr} dB", [settings["seed"]]
            t = engine.count(
                name,
                job,
                snr,
                seeds,
                lambda t: t["frames"] / settings["num_frames"],
                math.ceil(num_frames / job.batch_size),
            )
            nmse = 10 * math.log10(t["error"] / t["energy"]) if "error" in t else None
            frames = t["frames"]
            return EstimationErrors(
                snr, frames, t["timing"] / frames, t["slips"], t["cfo"] / frames, nmse
            )

        found = dict(
            zip(dict.fromkeys(levels), engine.each(measure, dict.fromkeys(levels)), strict=True)
        )
    return [found[level] for level in levels]
