"""`otfs-sionna plot`."""

from collections.abc import Sequence
from pathlib import Path

from ..plots.error_rates import varied_axis
from ..plots.folders import save_plot
from ..study.records.folders import read_results
from ..study.records.results import Results


def _default_axis(studies: Sequence[Results]) -> str:
    for axes in ({varied_axis(r) for r in studies}, {r.swept_axis for r in studies}):
        if len(axes) == 1 and (axis := axes.pop()):
            return axis
    return "ebno_db"


def run(
    folders: Sequence[str],
    out: str,
    labels: Sequence[str] = (),
    metrics: Sequence[str] = (),
    x: str = "",
    width: float | None = None,
) -> None:
    if labels and len(labels) != len(folders):
        raise ValueError(
            f"--label has {len(labels)} names, but it needs {len(folders)}: one a folder."
        )
    studies = [read_results(folder) for folder in folders]
    names = [Path(folder).resolve().name for folder in folders]
    names = names if len(set(names)) == len(names) else list(folders)
    labels = labels or (names if len(names) > 1 else [""])
    labelled = list(zip(labels, studies, strict=True))
    save_plot(labelled, Path(out), x or _default_axis(studies), metrics, width)
    print(f"Saved {out}")
