"""`otfs-sionna rerun`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ..core.stored import StoredPart
from ..plots.studies import compare, draw_sweep, sense, throughput
from ..scenario.scenario import Scenario, from_json
from ..study.curves import named_curve
from ..study.estimation import measure_estimation
from ..study.records import folders, measurements
from ..study.records.results import Results
from ..study.records.revisions import scenario_of
from ..study.records.store import Format, Record, read_record, reading
from ..study.sweep import run_sweep
from ..study.sweeping import Request
from . import paper
from .common import strategy_for


def _only_python(what: str) -> ValueError:
    return ValueError(
        f"The record names {what}, a part that only Python can supply: run the program that made "
        "it, with another folder."
    )


def _scenario(record: Record, **varied: Any) -> Scenario:
    results = Results(scenario_of(record["scenario"]), {}, parts=record.get("parts", {}))
    scenario = results.scenario_with(varied).restored()
    for name, value in vars(scenario).items():
        if isinstance(value, StoredPart):
            raise _only_python(f"{name}={value}")
    return scenario


def _sweep(record: Record, calls: list[Any], out: str, devices: int, **where: Any) -> None:
    def curve(waveform: str | None, receiver: str, varied: dict[str, Any]) -> Any:
        if waveform is None:
            raise _only_python(f"the link {receiver!r}")
        return named_curve(_scenario(record, **varied), waveform, receiver, varied)

    settings = {name: record["settings"][name] for name in folders.SETTINGS}
    if settings["replicas"] != devices:
        raise ValueError(f"The study ran on other devices: give --devices {settings['replicas']}.")
    # All are checked before the first is run.
    requests = [Request(**call | {"curves": [curve(*x) for x in call["curves"]]}) for call in calls]
    base = scenario_of(record["scenario"])
    options = {"strategy": strategy_for(devices), "draw": draw_sweep, "like": record, **where}
    for request in requests:
        results = run_sweep(base and base.restored(), request, settings, out, **options)
    print(results.table())


def _compare(record: Record, calls: list[Any], out: str, devices: int, **where: Any) -> None:
    classes = [name for call in calls for name in call["receiver_classes"]]
    options = record["settings"] | {"receiver_classes": classes, "out": out, **where}
    comparison = compare(_scenario(record), **options)
    print(comparison.table(), "", *comparison.verdicts(), sep="\n")


def _estimation(record: Record, calls: list[Any], out: str, devices: int, **where: Any) -> None:
    for call in calls:
        rows = measure_estimation(_scenario(record), **call, **record["settings"], out=out, **where)
        print(call["method"], *rows, sep="\n")


def _paper(record: Record, calls: list[Any], out: str, devices: int, **where: Any) -> None:
    figures = list(dict.fromkeys(name for call in calls for name in call["figures"]))
    paper.run(out, figures, **record["settings"], **where)


def _measuring(
    study: Callable[..., Any],
    record: Record,
    calls: list[Any],
    out: str,
    devices: int,
    **where: Any,
) -> None:
    for call in calls:
        vary = {name: list(map(from_json, values)) for name, values in call["vary"].items()}
        arguments = record["settings"] | call | {"vary": vary, "out": out, **where}
        print(study(_scenario(record), **arguments).table())


def _crossing(*_: Any, **__: Any) -> None:
    raise _only_python("the link of `required_ebno`")


STUDIES: dict[Format, Callable[..., None]] = {
    folders.RESULTS: _sweep,
    folders.COMPARISON: _compare,
    folders.ESTIMATION: _estimation,
    folders.PAPER: _paper,
    folders.CROSSING: _crossing,
    measurements.SENSING: partial(_measuring, sense),
    measurements.THROUGHPUT: partial(_measuring, throughput),
}


def run(folder: str, out: str, devices: int = 1, **where: Any) -> None:
    kinds = [kind for kind in STUDIES if (Path(folder) / kind.file).is_file()]
    if not kinds:
        files = ", ".join(kind.file for kind in STUDIES)
        raise ValueError(f"{folder} holds none of {files}: give the folder that a study wrote.")
    if Path(out).resolve() == Path(folder).resolve():
        raise ValueError(f"--out {out} is the folder that is to be repeated: give a new one.")
    for kind in kinds:
        record = read_record(kind, folder)
        with reading(Path(folder) / kind.file):
            calls = [dict(call["arguments"]) for call in record["calls"]]
        if not calls:
            raise ValueError(f"{folder} holds no study that has been begun: give another folder.")
        STUDIES[kind](record, calls, out, devices, **where)
    print(f"\nSaved in {out}")
