"""The results of the studies whose points are rows of plain numbers: sensing and throughput."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from ...scenario.scenario import Scenario
from .files import write_table
from .results import aligned
from .revisions import measuring_changed_since, scenario_of
from .store import Format, Record, read_record, reading

SENSING = Format("sensing.json", (), measuring_changed_since)
THROUGHPUT = Format("throughput.json", (), measuring_changed_since)


@dataclass(frozen=True)
class Row:
    """One curve at one level."""

    #: The columns that a printed table shows.
    shown: ClassVar[tuple[str, ...]] = ()

    curve: str
    waveform: str
    receiver: str
    varied: dict[str, Any]
    snr_db: float
    num_frames: int


@dataclass(frozen=True)
class SensingPoint(Row):
    """How one target is sensed. A name that ends in `_low` or `_high` bounds a 95 % interval.

    Attributes:
        curve, waveform, receiver, varied, snr_db, num_frames: What was simulated.
        target: Its index among those given; `None` in a scene without a target.
        detection_rate: The share of frames with a detection within half a sample and half a bin.
        false_alarm_rate: The share of frames with a detection that belongs to no target.
        range_rmse, velocity_rmse: Over the frames in which it was detected, in m and m/s.
        range_bound, velocity_bound: The Cramér-Rao bound on those frames, for ideal hardware.
        angle_rmse: In degrees, with several antennas.
    """

    shown = (
        *("target", "detection_rate", "false_alarm_rate"),
        *("range_rmse", "range_bound", "velocity_rmse", "velocity_bound"),
    )

    target: int | None
    false_alarm_rate: float
    false_alarm_rate_low: float
    false_alarm_rate_high: float
    detection_rate: float | None = None
    detection_rate_low: float | None = None
    detection_rate_high: float | None = None
    range_rmse: float | None = None
    range_rmse_low: float | None = None
    range_rmse_high: float | None = None
    range_bound: float | None = None
    velocity_rmse: float | None = None
    velocity_rmse_low: float | None = None
    velocity_rmse_high: float | None = None
    velocity_bound: float | None = None
    angle_rmse: float | None = None


@dataclass(frozen=True)
class ThroughputPoint(Row):
    """A name that ends in `_low` or `_high` bounds a 95 % interval, from whole episodes.

    Attributes:
        curve, waveform, receiver, varied, snr_db: What was simulated.
        num_frames: All transmissions.
        mcs: The scheme's index, or `"adaptive"`.
        throughput: The bits that were delivered, in bit/s/Hz.
        share: That over the peak of a fixed scheme.
        first_bler: The share of the blocks whose first transmission failed.
        residual_bler: The share that was given up.
        delay: From the start of a delivered block's first frame to the end of its last, in s.
        mean_mcs: Of the first transmissions.
        capacity: The mean over the channels that these frames met, in bit/s/Hz.
    """

    shown = "throughput", "share", "first_bler", "residual_bler", "delay", "mean_mcs", "capacity"

    mcs: int | str
    throughput: float
    throughput_low: float
    throughput_high: float
    share: float | None
    first_bler: float
    residual_bler: float
    residual_bler_low: float
    residual_bler_high: float
    delay: float | None
    mean_mcs: float
    capacity: float


ROWS: dict[Format, type[Row]] = {SENSING: SensingPoint, THROUGHPUT: ThroughputPoint}


@dataclass
class Measurements:
    """What `sense` or `throughput` has found.

    Attributes:
        scenario, settings: What was simulated.
        points: Each a `SensingPoint` or a `ThroughputPoint`.
    """

    scenario: Scenario | None
    settings: dict[str, Any]
    points: list[Any]

    def table(self) -> str:
        names = "curve", "snr_db", *(self.points[0].shown if self.points else ())

        def text(value: Any) -> str:
            return (
                "-" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)
            )

        rows = [names, *([text(getattr(point, name)) for name in names] for point in self.points)]
        return aligned(rows, str.ljust)

    def write_csv(self, path: Path) -> None:
        rows = [dataclasses.asdict(point) for point in self.points]
        names = [name for name in rows[0] if name != "varied"]
        varied = list(dict.fromkeys(name for row in rows for name in row["varied"]))
        table = [[*map(row.get, names), *map(row["varied"].get, varied)] for row in rows]
        write_table(path, names + varied, table)


def measurements_of(kind: Format, record: Record, path: Path | None) -> Measurements:
    with reading(path):
        points = [ROWS[kind](**row) for rows in record.get("rows", {}).values() for row in rows]
        curves = list(dict.fromkeys(point.curve for point in points))
        points.sort(key=lambda point: (curves.index(point.curve), point.snr_db))
        return Measurements(scenario_of(record["scenario"]), record["settings"], points)


def load_measurements(folder: str | Path) -> Measurements:
    """Reads the folder of `sense` or `throughput`.

    Args:
        folder: The study's `out`.
    """
    for kind in (kind for kind in ROWS if Path(folder, kind.file).is_file()):
        return measurements_of(kind, read_record(kind, folder), Path(folder, kind.file))
    raise ValueError(f"{folder} holds no {' or '.join(kind.file for kind in ROWS)}.")
