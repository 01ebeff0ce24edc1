"""Throughput against SNR, as 5G measures it."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...core import checks
from ...core.names import GRAPH_MODES
from ...scenario.assembly import parsed
from ...scenario.scenario import Scenario
from ..curves import named_curve, variants
from ..measuring import Draw, check_levels, measure, stored_values
from ..records.measurements import THROUGHPUT, Measurements
from ..records.store import Store
from .episodes import ADAPTIVE, BEST_FIXED, VERSIONS, BestFixed, Episodes
from .programs import TABLE_SIZES


def _check_scheme(mcs: Any, table: int) -> int | str:
    if mcs in (ADAPTIVE, BEST_FIXED):
        return str(mcs)
    if isinstance(mcs, str):
        raise ValueError(
            f"mcs={mcs!r} is no scheme: use {ADAPTIVE!r}, {BEST_FIXED!r}, or an index from 0 to "
            f"{TABLE_SIZES[table] - 1}."
        )
    return checks.integer("mcs", mcs, 0, TABLE_SIZES[table] - 1)


def throughput(
    scenario: Scenario | None = None,
    receivers: str | Sequence[str] = "linear",
    *,
    snr_db: Any,
    mcs: int | str | Sequence[int | str] = ADAPTIVE,
    mcs_table: int = 1,
    max_transmissions: int = 4,
    combining: str = "incremental",
    round_trip: int = 4,
    target_bler: float = 0.1,
    accuracy: float = 0.03,
    max_frames: int = 50_000,
    vary: Mapping[str, Sequence[Any]] | None = None,
    out: str | Path | None = None,
    seed: int = 1,
    graph_mode: str = "xla",
    workers: int | None = None,
    cluster: Any = None,
    verbose: bool = True,
    draw: Draw = None,
) -> Measurements:
    """Simulates transport blocks with HARQ, on a fixed scheme or with link adaptation.

    Args:
        scenario: By default the paper's with a pilot at the data's power. The scheme takes the
            place of its code rate and its bits a symbol.
        receivers: Names for `Scenario.link`, such as `"linear"` and `"ofdm-turbo"`.
        snr_db: The points, as the SNR of a data symbol.
        mcs: An index of the table; `"adaptive"`; or `"best-fixed"`, the index that does best at
            each level, on the adaptive curve's frame. Several give a curve each.
        mcs_table: Of TS 38.214, 5.1.3.1: 1 ends at 64-QAM, 2 at 256-QAM and 4 at 1024-QAM; 3 has
            the lowest rates.
        max_transmissions: Of a block; 1 is no HARQ.
        combining: `"incremental"` sends the versions 0, 2, 3 and 1; `"chase"` repeats the first.
        round_trip: The frames that an acknowledgement or a report takes. Other processes fill them.
        target_bler: That of first transmissions, at which the adaptation aims.
        accuracy: A point ends once its interval is ± this share of it.
        max_frames: Or at so many transmissions, rounded up to whole batches of episodes.
        vary, out, seed, graph_mode, workers, cluster, verbose: As for `sweep`.
        draw: Saves the folder's plot, given the measurements and its path.
    """
    scenario = checks.optional("scenario", scenario, Scenario) or Scenario(pilot_power_db=None)
    if scenario.coderate is not None or scenario.constellation != "qam":
        raise ValueError(
            f"coderate={scenario.coderate} and constellation={scenario.constellation!r} follow "
            "from the scheme: leave them out, and give mcs."
        )
    settings: dict[str, Any] = {
        "mcs_table": checks.choice("mcs_table", mcs_table, TABLE_SIZES),
        "max_transmissions": checks.integer("max_transmissions", max_transmissions, 1, 16),
        "combining": checks.choice("combining", combining, VERSIONS),
        "round_trip": checks.integer("round_trip", round_trip, 1, 32),
        "target_bler": checks.real("target_bler", target_bler, 0.01, 0.9),
        "accuracy": checks.real("accuracy", accuracy, 0, 1),
        "max_frames": checks.integer("max_frames", max_frames, 1),
        "seed": checks.integer("seed", seed, 0),
        "graph_mode": checks.choice("graph_mode", graph_mode, GRAPH_MODES),
    }
    schemes = list(
        dict.fromkeys(_check_scheme(x, mcs_table) for x in np.atleast_1d(np.array(mcs, object)))
    )
    names, levels = list(dict.fromkeys(map(str, np.atleast_1d(receivers)))), check_levels(snr_db)
    metrics: list[Episodes] = []
    for (varied, s), name in itertools.product(variants(scenario, vary or {}), names):
        curve, shared = named_curve(s, *parsed(s, name), varied), dict[Any, Any]()
        for scheme in schemes:
            kind = BestFixed if scheme == BEST_FIXED else Episodes
            metrics.append(
                kind(curve, scheme, settings, shared if isinstance(scheme, str) else None)
            )
    shared = {}  # only the metrics hold their programs, and let go of them
    if not metrics:
        raise ValueError(f"receivers={receivers} and mcs={mcs} leave no curve.")
    call = {"snr_db": levels, "receivers": names, "mcs": schemes, "vary": stored_values(vary)}
    store = Store(THROUGHPUT, out, scenario, settings, call)
    return measure(THROUGHPUT, store, metrics, levels, workers, cluster, verbose, draw)
