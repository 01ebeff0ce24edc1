"""Knowing a link by what it does, so that no curve is made of two links.

A probe is the link's result on a small fixed batch, at levels where it makes errors: the bit errors
of each frame, and where it has LLRs their mean size. Another CPU rounds differently, which now and
then moves a frame's timing or a failed codeword. So a link counts as changed only if several frames
differ.
"""

import math
from collections.abc import Collection
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from ..channel.draws import own_batch_size
from ..core.progress import notify, telling_if_slow
from ..link.identity import first_difference, identify, unchanged
from ..link.link import Link
from .engine.compiling import BatchFunction
from .engine.job import ErrorCount, Job, Recipe, bit_errors
from .records.store import Store, as_json
from .statistics.intervals import ber_interval
from .statistics.tally import Tally

#: A probe of one of our links has so many frames, within so many samples; but at least two.
NUM_FRAMES, NUM_SAMPLES = 16, 2**14
#: No study's seed is so large.
ENTROPY = (2**64,)
#: The levels lie so many dB apart, and so many are tried at most.
STEP_DB, MAX_LEVELS = 6.0, 10
#: A link without a part of the user's takes a level for each frame, over so many dB, in one call.
SPREAD_DB = 9.0
#: At a BER above this, a link only guesses, whatever its receiver does.
GUESSING = 0.25
#: Two frames differ if their values do by more than this share, and two links if this share of
#: their frames does.
TOLERANCE, SHARE_OF_FRAMES = 0.005, 0.1
UNREPEATABLE = (
    "The link does not repeat its own probe, so it is known by its arguments and weights."
)


class Counted(NamedTuple):
    """Batches that a folder has counted."""

    level: float
    entropy: tuple[int, ...]
    tally: Tally


def _is_ours(link: Any) -> bool:
    return isinstance(link, Link) and type(link).call is Link.call


def _has_foreign_parts(link: Any) -> bool:
    if not _is_ours(link):
        return True
    parts = tf.nest.flatten([x for name, x in link.arguments().items() if name != "constellation"])
    return any(callable(x) and not type(x).__module__.startswith("otfs_sionna.") for x in parts)


def _result(job: Job, frames: int, spread: float, level: float) -> dict[str, Any]:
    link = job.link
    ebno_db = job.as_level(level + np.linspace(0, spread, frames) if spread else level)

    def simulate() -> tuple[Any, Any]:
        if not _is_ours(link):
            return job.call_link(frames, ebno_db), None
        sent, llr, decode = link.simulate(frames, ebno_db)
        return [tf.reshape(bits, [frames, -1]) for bits in (sent.info, decode())], llr

    with telling_if_slow(f"{job.label}: taking its probe"):
        bits, llr = BatchFunction(job.label, simulate, "eager")(ENTROPY)
    errors, size = bit_errors(job.label, bits)
    found = {"ebno_db": level, "ber": float(errors.mean() / size)}
    sums = [int(group.sum()) for group in np.array_split(errors, min(len(errors), NUM_FRAMES))]
    if llr is None:
        return found | {"bit errors": sums}
    sizes = np.log1p(np.abs(np.nan_to_num(llr))).mean((1, 2, 3))
    return found | {"bit errors": sums, "LLRs": [float(f"{x:.5g}") for x in sizes]}


def capacity_level(link: Any) -> float:
    """For one of ours, where its channel has just the capacity for it."""
    if not isinstance(link, Link):
        return 0.0
    bits = link.num_bits_per_symbol * link.code.num_info_bits / link.code.num_bits
    snr = (2**bits - 1) * link.grid.num_streams / (link.num_rx_ant or 1)
    return float(round(10 * math.log10(snr) + link.ebno_minus_snr_db))


def take_probe(job: Job) -> dict[str, Any]:
    link, frames = job.link, job.batch_size
    if _is_ours(link):
        most = max(min(NUM_FRAMES, NUM_SAMPLES // link.grid.size), 2)
        frames = own_batch_size(link.channel_model) or most
    spread = 0.0 if _has_foreign_parts(link) else SPREAD_DB
    result_at = partial(_result, job, frames, spread)
    results = [result_at(capacity_level(link))]
    while len(results) < MAX_LEVELS:
        if not results[0]["ber"]:
            results.insert(0, result_at(results[0]["ebno_db"] - STEP_DB))
        elif (len(results) < 2 and not spread) or results[-1]["ber"] > GUESSING:
            results.append(result_at(results[-1]["ebno_db"] + STEP_DB))
        else:
            break
    # The last level with errors tells the most, and its neighbours the rest.
    last = max((i for i, result in enumerate(results) if result["ber"]), default=0)
    kept = results[max(last - 1, 0) : last + 2]
    if not spread and results[last] != result_at(results[last]["ebno_db"]):
        notify(f"{job.label}: {UNREPEATABLE}")
        return {"note": UNREPEATABLE}
    return {"frames": frames, "spread_db": spread, "results": kept}


def probe_difference(job: Job, probe: dict[str, Any]) -> str | None:
    """In words, if the link no longer gives that probe."""
    stored = probe.get("results", ())
    results = [_result(job, probe["frames"], probe["spread_db"], old["ebno_db"]) for old in stored]
    for name in ("bit errors", "LLRs"):
        pairs = [(a[name], b[name]) for a, b in zip(stored, results, strict=True) if name in a | b]
        if any(np.shape(a) != np.shape(b) for a, b in pairs):
            return f"other {name} on a fixed batch"
        old, new = np.hstack([np.zeros((2, 0)), *map(np.array, pairs)])
        differ = np.sum(np.abs(new - old) > TOLERANCE * np.maximum(old, new))
        if differ >= max(SHARE_OF_FRAMES * np.count_nonzero(old + new), 2):
            return f"other {name} on a fixed batch"
    return None


def replay_difference(job: Job, counted: Collection[Counted], same_frames: bool) -> str | None:
    """The same for a record without a probe: its shortest series with errors is simulated again."""
    if not counted:
        return None
    level, entropy, old = min(
        counted, key=lambda c: (not c.tally["bit_errors"], c.tally["batches"])
    )
    new = sum((job.run(level, (*entropy, i)) for i in range(old["batches"])), Tally())
    if same_frames:
        agrees = math.isclose(old["bit_errors"], new["bit_errors"], rel_tol=0.02, abs_tol=1)
    else:
        names = "bit_errors", "bit_errors_squared", "num_blocks", "num_bits"
        lows, highs = zip(*(ber_interval(*(t[n] for n in names)) for t in (old, new)), strict=True)
        agrees = max(lows) <= 1.5 * min(highs)
    if agrees:
        return None
    return f"{old['bit_errors']} bit errors at {level:.1f} dB, where it now has {new['bit_errors']}"


def admit(
    store: Store, name: str, job: Job, facts: dict[str, Any], counted: Collection[Counted] = ()
) -> None:
    """Records the link behind a name, unless the folder has counts of another one under it."""
    links = store.record.setdefault("links", {})
    old, new = links.get(name, {}), as_json(facts | {"identity": identify(job.link)})
    change = first_difference(old | {"in_words": new.get("in_words")}, new)
    if store.path and not change:
        if "probe" in old:
            change = probe_difference(job, old["probe"])
        else:
            change = replay_difference(job, counted, old.get("same_frames", False))
    if change:
        raise ValueError(
            f"{store.folder} holds the curve {job.label!r} with {change}. Your link has changed "
            "since, or a fix that the changelog names has changed its numbers. Use another label "
            f"or folder, or simulate all anew with `otfs-sionna rerun {store.folder} --out NEW`."
        )
    # What an earlier run has found to be a log stays out of the identity.
    links[name] = new | {key: old[key] for key in ("identity", "probe") if key in old}
    if store.path and "probe" not in old:
        links[name]["probe"] = take_probe(job)

    def forget_logs() -> None:
        links[name]["identity"] = unchanged(links[name]["identity"], as_json(identify(job.link)))

    store.at_close.append(forget_logs)


def admit_scenario(store: Store, recipe: Recipe) -> None:
    """For a study of many links: one of them stands for the scenario's own channel model."""
    if store.path and store.scenario and not isinstance(store.scenario.channel, str):
        admit(store, "the channel", ErrorCount("the channel", recipe, "eager"), {})
