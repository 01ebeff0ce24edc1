"""How well a link's frames find targets."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf
from scipy.constants import speed_of_light
from scipy.optimize import linear_sum_assignment

from ..core import checks
from ..core.names import GRAPH_MODES, RADAR_RECEIVERS
from ..core.tensors import abs2, power_of_two
from ..impairments.stage import Drawn
from ..link.sampling import calibrated
from ..path.radar import RadarChannel, Target, as_targets
from ..scenario.scenario import Scenario
from ..sensing.base import check_rate
from ..sensing.estimator import MAX_TARGETS, TargetEstimator
from ..sensing.range_doppler import CFARDetector
from .curves import Curve, asked_waveforms, variants
from .measuring import Draw, Metric, check_levels, measure, stored_values
from .records.measurements import SENSING, Measurements, SensingPoint
from .records.store import Store
from .statistics.intervals import clopper_pearson, mean_interval
from .statistics.tally import Tally

#: A batch has about so many samples. More would outgrow the CPU's cache.
BATCH_SAMPLES = 2**15
#: A detection belongs to a target within so many samples and bins.
GATE = 0.5
#: The estimator may find so many targets more than there are.
SPARE_TARGETS = 1


class _Sensing(Metric):
    def __init__(self, curve: Curve, targets: Sequence[Target], settings: dict[str, Any]) -> None:
        super().__init__(curve, settings["graph_mode"])
        s: Any = curve.scenario
        self._scenario = s
        self._targets, self._settings, self._is_cfar = targets, settings, curve.receiver == "cfar"
        #: Metres a second of delay, and m/s a Hz.
        self._units = speed_of_light / 2, speed_of_light / 2 / s.carrier_frequency

    def _reach(self) -> list[float]:
        """The delay in s and the shift in Hz up to which it searches."""
        s, reach = self._scenario, []
        limits = (
            (s.num_delay_bins - 1) / s.sample_rate,
            self._grid.doppler_resolution * (s.num_doppler_bins - 1) / 2,
        )
        kinds = ("range", "max_range", "m"), ("velocity", "max_velocity", "m/s")
        for (field, name, word), limit, unit in zip(kinds, limits, self._units, strict=True):
            given, most = self._settings[name], limit * unit
            values = [(name, given or 0), *((field, getattr(t, field)) for t in self._targets)]
            for what, value in values:
                if abs(value) > most:
                    raise ValueError(
                        f"{what}={value:g} is beyond the {most:.4g} {word} that this frame tells "
                        f"without ambiguity: use {'longer' if word == 'm' else 'shorter'} blocks."
                    )
                if given and abs(value) > given:
                    raise ValueError(f"{what}={value:g} is beyond {name}={given:g}: raise that.")
            reach.append((given or most) / unit)
        return reach

    @property
    def _grid(self) -> Any:
        return self.link.grid

    def check(self) -> None:
        checks.integer("num_streams", self._scenario.num_streams, 1, 1)
        self._reach()
        size = power_of_two(BATCH_SAMPLES / self._grid.size / self._scenario.num_rx_ant)
        self.batch_size = min(size, self._settings["num_frames"])

    def _simulate(self, level: tf.Tensor, *inputs: tf.Tensor) -> Any:
        s, link, reach, targets = self._scenario, self._link, self._reach(), self._targets
        length = link.num_time_samples + math.ceil(reach[0] * s.sample_rate)
        count = min(len(targets) + SPARE_TARGETS, MAX_TARGETS)
        form: Any = s.sample_rate, *reach, count, self._settings["false_alarm_rate"]
        with tf.init_scope():
            scene = targets, s.carrier_frequency, s.impairments(), s.num_rx_ant, length
            path = RadarChannel(link.frame, *scene, precision=s.precision)
            estimator = TargetEstimator(*form, precision=s.precision)
            detector = CFARDetector(*form, precision=s.precision) if self._is_cfar else estimator
        drawn: Drawn = {}
        x, no = (
            link.signals(self.batch_size),
            10 ** (-level / 10) * link.frame.energy / link.num_time_samples,
        )
        y, gains = path.echoes(x, drawn)
        y = calibrated(path.hardware.digitize(y, drawn, no), no, path.hardware, drawn)
        found = detector(y, x, no)
        results = [z[:, 0] for z in (found.delay, found.doppler, found.angle, found.found)]
        if not targets:
            return *results, *[abs2(gains)] * 2
        truth = [t.delay for t in targets], [t.doppler(s.carrier_frequency) for t in targets]
        bounds = estimator.bound(x, no / s.num_rx_ant, *truth, gains, length)
        return *results, *(bound[:, 0] for bound in bounds)

    def run(self, level: float, entropy: Sequence[int]) -> Tally:
        delay, doppler, angle, found, *bounds = map(np.asarray, self._call(level, entropy))
        true = np.reshape([(t.range, t.velocity, t.angle_deg) for t in self._targets], (-1, 3))
        estimates = np.stack(
            [delay * self._units[0], doppler * self._units[1], np.degrees(angle)], -1
        )
        errors = estimates[:, None] - true[:, None]  # [frames, targets, detections, 3]
        cells = np.multiply(
            self._units, (1 / self._grid.sample_rate, self._grid.doppler_resolution)
        )
        distance = np.abs(errors[..., :2] / cells).max(-1)
        distance = np.where(found[:, None] & (distance <= GATE), distance, 1e3)
        tally = Tally(frames=len(found))
        for frame, costs in enumerate(distance):
            hits = [
                (i, j)
                for i, j in zip(*linear_sum_assignment(costs), strict=True)
                if costs[i, j] < 1
            ]
            tally["false_alarms"] += int(found[frame].sum() > len(hits))
            for i, j in hits:
                tally[f"hits {i}"] += 1
                for name, error in zip(
                    ("range", "velocity", "angle"), errors[frame, i, j], strict=True
                ):
                    tally[f"{name} {i}"] += float(error) ** 2
                    tally[f"{name} squared {i}"] += float(error) ** 4
                for name, bound, unit in zip(
                    ("range", "velocity"), bounds, self._units, strict=True
                ):
                    tally[f"{name} bound {i}"] += (float(bound[frame, i]) * unit) ** 2
        return tally

    def progress(self, tally: Tally) -> float:
        return tally["frames"] / self._settings["num_frames"]

    def rows(self, level: float, tally: Tally) -> list[SensingPoint]:
        frames, rows = tally["frames"], []

        def rate(count: int) -> tuple[float, float, float]:
            return count / frames, *clopper_pearson(count, frames)

        def row(target: int | None, *more: Any, **named: Any) -> SensingPoint:
            return SensingPoint(
                *self.facts, level, frames, target, *rate(tally["false_alarms"]), *more, **named
            )

        for i in (i for i, target in enumerate(self._targets) if not target.clutter):
            hits, squares = tally[f"hits {i}"], list[float]()
            for name in ("range", "velocity") if hits > 1 else ():
                squares += mean_interval(tally[f"{name} {i}"], tally[f"{name} squared {i}"], hits)
                squares.append(tally[f"{name} bound {i}"] / hits)
            if squares and self._scenario.num_rx_ant > 1:
                squares.append(tally[f"angle {i}"] / hits)
            rows.append(row(i, *rate(hits), *map(math.sqrt, squares)))
        return rows or [row(None)]


def sense(
    scenario: Scenario | None = None,
    targets: Any = (),
    *,
    snr_db: Any,
    waveforms: str | Sequence[str] | None = None,
    receivers: str | Sequence[str] = "cancelling",
    vary: Mapping[str, Sequence[Any]] | None = None,
    false_alarm_rate: float = 1e-3,
    max_range: float | None = None,
    max_velocity: float | None = None,
    num_frames: int = 1000,
    out: str | Path | None = None,
    seed: int = 1,
    graph_mode: str = "xla",
    workers: int | None = None,
    cluster: Any = None,
    verbose: bool = True,
    draw: Draw = None,
) -> Measurements:
    """Sends a link's frames at targets, and measures detections, false alarms and errors.

    Args:
        scenario: The frame, the hardware and the carrier; its channel serves only to fit the frame.
        targets: A list of `Target`, or a `PathChannel`.
        snr_db: For a gain of 0 dB, an echo's mean power over the noise, at each antenna.
        receivers: `"cancelling"` is `TargetEstimator`, and `"cfar"` is `CFARDetector`.
        false_alarm_rate: For a whole frame.
        max_range, max_velocity: What is searched, in m and m/s; by default all that a block of the
            frame tells without ambiguity.
        num_frames: At each point, rounded up to whole batches.
        waveforms, vary, out, seed, graph_mode, workers, cluster, verbose: As for `sweep`.
        draw: Saves the folder's plot, given the measurements and its path.
    """
    scenario = checks.optional("scenario", scenario, Scenario) or Scenario()
    scene, levels = as_targets(targets, scenario.carrier_frequency), check_levels(snr_db)
    checks.integer("The number of targets", len(scene), high=MAX_TARGETS)
    reach = {"max_range": max_range, "max_velocity": max_velocity}
    settings: dict[str, Any] = {
        **{name: x if x is None else checks.positive(name, x) for name, x in reach.items()},
        "targets": [dataclasses.astuple(target) for target in scene],
        "false_alarm_rate": check_rate(false_alarm_rate),
        "num_frames": checks.integer("num_frames", num_frames, 1),
        "seed": checks.integer("seed", seed, 0),
        "graph_mode": checks.choice("graph_mode", graph_mode, GRAPH_MODES),
    }
    names = [checks.choice("receiver", str(x), RADAR_RECEIVERS) for x in np.atleast_1d(receivers)]
    asked = asked_waveforms(waveforms, {})
    curves = [
        Curve(waveform, name, varied, partial(s.link, f"{waveform}-linear"), s)
        for (varied, s), waveform, name in itertools.product(
            variants(scenario, vary or {}), asked, names
        )
    ]
    if not curves:
        raise ValueError(f"waveforms={waveforms} and receivers={receivers} leave no curve.")
    call = {"snr_db": levels, "waveforms": asked, "receivers": names, "vary": stored_values(vary)}
    store = Store(SENSING, out, scenario, settings, call)
    metrics = [_Sensing(curve, scene, settings) for curve in curves]
    return measure(SENSING, store, metrics, levels, workers, cluster, verbose, draw)
