"""The plots of result folders."""

from collections.abc import Sequence
from pathlib import Path

from ..study.records.results import Results
from .error_rates import plot_studies
from .figures import figure_file


def _is_coded(results: Results) -> bool:
    """Or may be: a user's link does not tell."""
    facts = results.links.values()
    return any(link.get("coderate", 1) or link.get("coded") for link in facts)


def save_plot(
    studies: Sequence[tuple[str, Results]],
    path: Path,
    x: str,
    metrics: Sequence[str] = (),
    width: float | None = None,
) -> None:
    """Labelled sweeps in one figure: by default the BER, and with a code the BLER beside it."""
    metrics = metrics or (("ber", "bler") if any(_is_coded(r) for _, r in studies) else ("ber",))
    prefixed = [(f"{label}: " if label else "", results) for label, results in studies]
    with figure_file(path, len(metrics), width, squeeze=False) as axes:
        for ax, metric in zip(axes.ravel(), metrics, strict=True):
            plot_studies(prefixed, metric, x, ax)
