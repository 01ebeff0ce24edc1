"""`otfs-sionna plot`."""

from collections.abc import Sequence
from pathlib import Path

from ..plots.folders import save_plot
from ..study.files import writable_folder
from ..study.results import Results
from ..study.store import load_results


def _swept_axis(studies: Sequence[Results]) -> str:
    """The SNR if all points were asked for on it, which their round values show; else Eb/N0."""
    levels = [point.snr_db for results in studies for point in results.points]
    on_snr = all(level is not None and abs(level - round(level, 3)) < 1e-9 for level in levels)
    return "snr_db" if on_snr else "ebno_db"


def run(
    folders: Sequence[str],
    out: str,
    labels: Sequence[str] = (),
    metrics: Sequence[str] = (),
    x: str = "",
) -> None:
    if labels and len(labels) != len(folders):
        raise ValueError(
            f"--label has {len(labels)} names, but it needs {len(folders)}: one a folder."
        )
    studies = [load_results(folder) for folder in folders]
    names = [Path(folder).resolve().name for folder in folders]
    names = names if len(set(names)) == len(names) else list(folders)
    labels = labels or (names if len(names) > 1 else [""])
    writable_folder(Path(out).parent)
    save_plot(
        list(zip(labels, studies, strict=True)), Path(out), x or _swept_axis(studies), metrics
    )
    print(f"Saved {out}")
