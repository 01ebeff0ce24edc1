"""Episodes of frames on one channel, with stop-and-wait processes that fill the round trip."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import tensorflow as tf
from scipy.constants import golden

from ...channel.draws import own_batch_size
from ...channel.interpolated import LATE_PATHS
from ...core.random import restoring_rng
from ...core.tensors import power_of_two
from ...link.link import Link
from ...path.episodes import draw_episodes
from ..curves import Curve
from ..engine.compiling import BatchFunction
from ..engine.loop import Engine
from ..engine.sizing import batch_memory, default_batch_size
from ..measuring import Metric
from ..records.measurements import Row, ThroughputPoint
from ..statistics.intervals import bit_evidence
from ..statistics.tally import Tally
from .adaptation import Adaptation, quality_db, threshold_db
from .programs import TABLE_SIZES, Code, air, block_size, in_chunks, scheme_of

ADAPTIVE, BEST_FIXED = "adaptive", "best-fixed"
#: The redundancy versions in their order, for each way of combining.
VERSIONS = {"incremental": (0, 2, 3, 1), "chase": (0,)}
#: The round trips of an episode that count, and those before them in which the adaptation settles.
#: Blocks that all take 1, 2, 3 or 4 transmissions fill them exactly.
COUNTED, SETTLING = 12, 8
#: A batch has at most so many episodes, and its receiver takes at most so many frames at a time.
MAX_EPISODES, MAX_CHUNK = 32, 32
#: An interval needs so many episodes; and it need not be narrower than this, in bit/s/Hz.
LEAST_EPISODES, FINEST = 16, 0.01
#: The search for the best fixed scheme tries one in so many at first, each on so many episodes,
#: and on random numbers of its own.
FIRST_STRIDE, TRIAL_EPISODES, TRIAL_STREAM = 4, 32, 2**20
#: The capacity is taken at so many frequencies of each frame.
NUM_FREQUENCIES = 8
#: The turbo loop's receivers, and the ones that they iterate.
TURBO = {"turbo": "iterative", "perfect-turbo": "perfect"}


@dataclass(eq=False)
class _Block:
    scheme: int
    bits: np.ndarray
    buffer: np.ndarray
    transmissions: int = 0


class Episodes(Metric):
    """Its batch size counts episodes.

    Given `shared`, it has the frame that suits the scenario's own constellation, and keeps its
    links and programs there, for all others on that frame.
    """

    def __init__(
        self, curve: Curve, mcs: Any, settings: dict[str, Any], shared: Any = None
    ) -> None:
        super().__init__(curve, settings["graph_mode"], f", MCS {mcs}")
        self._curve, self._has_own_frame = curve, shared is None
        self._made = {} if shared is None else shared
        self._lock = self._made.setdefault("lock", self._lock)
        self._scenario: Any = curve.scenario
        self._mcs, self._settings, self._is_turbo = mcs, settings, curve.receiver in TURBO
        self._name = f"{curve.waveform}-{TURBO.get(curve.receiver, curve.receiver)}"
        self._first = SETTLING if mcs == ADAPTIVE else settings["max_transmissions"] - 1
        self._frames = (self._first + COUNTED) * settings["round_trip"]
        self.recipe = self._build

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {"_made": {}})

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_made": None}

    def release(self) -> None:
        super().release()
        self._made = {}

    def _once(self, key: Any, make: Any) -> Any:
        with self._lock:
            if key not in self._made:
                with restoring_rng():
                    self._made[key] = make()
            return self._made[key]

    def _build(self) -> Link:
        """With a frame that suits the scheme, or else the scenario's own constellation."""
        s = self._scenario.replace(coderate=0.5)
        if self._has_own_frame:
            bits, rate = scheme_of(self._mcs, self._settings["mcs_table"])
            s = s.replace(num_bits_per_symbol=bits, coderate=float(np.clip(rate, 0.25, 0.9)))
        return self._once("link", lambda: s.link(self._name))

    def _link_for(self, bits: int) -> Link:
        """That frame, uncoded."""

        def make() -> Link:
            s = self._scenario.replace(num_bits_per_symbol=bits)
            return s.stored_link(self._name, self.link.facts() | {"coderate": None})

        return self._once(bits, make)

    @property
    def _schemes(self) -> list[tuple[int, int, float, int]]:
        """Of each that fits the frame: its index, bits a symbol, rate and block size."""

        def listed() -> list[Any]:
            table, link = self._settings["mcs_table"], self.link
            indices = range(TABLE_SIZES[table]) if isinstance(self._mcs, str) else [self._mcs]
            count = link.grid.num_streams * link.frame.num_data_symbols
            found: list[Any] = [
                (i, *(x := scheme_of(i, table)), block_size(*x, count)) for i in indices
            ]
            if not (found := sorted((x for x in found if x[3]), key=lambda x: x[3])):
                raise ValueError(
                    f"mcs={self._mcs!r} has no transport block that fits the frame's {count} data "
                    "symbols: use a larger frame, or another scheme."
                )
            return found

        return self._once(("schemes", self._mcs), listed)

    def _code(self, scheme: int) -> Code:
        index, bits, rate, size = self._schemes[scheme]
        form = self.label, self._link_for(bits), size, rate, self.graph_mode
        return self._once(("code", index), lambda: Code(*form))

    def check(self) -> None:
        self._code(0)
        wanted = math.ceil(self._settings["max_frames"] / self._frames)
        fitting = power_of_two(default_batch_size(self.link) / self._settings["round_trip"])
        self.batch_size = own_batch_size(self.link.channel_model) or min(
            fitting, MAX_EPISODES, wanted
        )

    @property
    def memory(self) -> float:
        return batch_memory(self.link, self.batch_size * self._settings["round_trip"])

    def _draw(self) -> dict[str, tf.Tensor]:
        link = self.link
        return draw_episodes(link.channel, self.batch_size, self._frames, link.airtime).values

    def _send(
        self, blocks: list[_Block], drawn: dict[str, Any], no: float, entropy: Sequence[int]
    ) -> Any:
        """For one constellation: which are acknowledged and right, and the receiver's reports."""
        bits, kind = self._schemes[blocks[0].scheme][1], blocks[0].buffer.dtype
        link, schemes = self._link_for(bits), np.array([block.scheme for block in blocks])
        receive = self._once(
            ("air", bits),
            lambda: air(self.label, link, list(drawn), self._is_turbo, self.graph_mode),
        )
        order = VERSIONS[self._settings["combining"]]
        versions = np.array([order[block.transmissions % len(order)] for block in blocks], np.int32)
        groups = [(self._code(int(x)), np.flatnonzero(schemes == x)) for x in np.unique(schemes)]
        coded, prior, llr = np.zeros((3, len(blocks), groups[0][0].encoder.n), kind)
        for code, own in groups:
            coded[own] = code.encode(
                tf.constant(np.array([blocks[i].bits for i in own])), tf.constant(versions[own])
            )
        chunk = min(MAX_CHUNK, self.batch_size * self._settings["round_trip"])
        is_acked, is_right = np.zeros((2, len(blocks)), bool)
        buffers, report = [block.buffer for block in blocks], None

        def decode() -> None:
            for code, members in groups:
                if len(own := members[~is_acked[members]]):
                    given = llr[own], versions[own], np.array([buffers[i] for i in own])
                    found, is_acked[own], held, prior[own] = in_chunks(
                        code.decode, code.chunk, (), *given
                    )
                    for i, decided, buffer in zip(own, found, held, strict=True):
                        blocks[i].buffer, is_right[i] = (
                            buffer,
                            np.array_equal(decided, blocks[i].bits),
                        )

        # What a soft buffer and the code already say is the first prior of a turbo receiver.
        if self._is_turbo and any(block.transmissions for block in blocks):
            decode()
        for _ in range(self._scenario.num_passes if self._is_turbo else 1):
            inputs = np.full(len(blocks), no, kind), coded, prior, *drawn.values()
            llr[:] = in_chunks(receive, chunk, (*entropy, bits), *inputs)[0]
            if report is None:  # of the first pass
                report = quality_db(llr, bits)
            decode()
            if is_acked.all():
                break
        return is_acked, is_acked & is_right, report

    def run(self, level: float, entropy: Sequence[int]) -> Tally:
        # Not by XLA: with the BFC allocator, it crashes on the draw's empty `span`.
        mode = "eager" if self.graph_mode == "eager" else "graph"
        draw = self._once(
            ("draw", self._frames), lambda: BatchFunction(self.label, self._draw, mode)
        )
        settings, schemes, no = self._settings, self._schemes, 10 ** (-level / 10)
        shape, rng = (settings["round_trip"], self.batch_size), np.random.default_rng([*entropy])
        size, symbols = (
            math.prod(shape),
            self.link.grid.num_streams * self.link.frame.num_data_symbols,
        )
        drawn = {name: np.asarray(x) for name, x in draw(entropy).items()}
        if np.isnan(drawn["nodes"]).any():
            raise ValueError(f"The link {self.label!r} cannot be simulated: {LATE_PATHS}")
        thresholds = [threshold_db(bits, block, bits * symbols) for _, bits, _, block in schemes]
        adaptation = Adaptation(thresholds, self.batch_size, settings["target_bler"])
        blocks: list[Any] = [None] * size
        chosen, sums = np.zeros(size, int), Tally()
        for turn in range(self._first + COUNTED):
            for i in (i for i, block in enumerate(blocks) if block is None):
                encoder = self._code(int(chosen[i])).encoder
                bits = rng.integers(2, size=encoder.k).astype(encoder.rdtype.name)
                blocks[i] = _Block(int(chosen[i]), bits, np.zeros(encoder.buffer_size, bits.dtype))
            index, orders, _, sizes = np.transpose([schemes[block.scheme] for block in blocks])
            is_acked, is_right, reports = *np.zeros((2, size), bool), np.zeros(size)
            for own in (np.flatnonzero(orders == order) for order in np.unique(orders)):
                frames = {name: x[turn * size + own] for name, x in drawn.items()}
                sent = self._send([blocks[i] for i in own], frames, no, (*entropy, 1 + turn))
                is_acked[own], is_right[own], reports[own] = sent
            before = np.array([block.transmissions for block in blocks])
            is_first, ends = before == 0, is_acked | (before + 1 == settings["max_transmissions"])
            for i, block in enumerate(blocks):
                block.transmissions += 1
                blocks[i] = None if ends[i] else block
            chosen = adaptation.choose(
                *(x.reshape(shape) for x in (reports, is_first, ~is_acked))
            ).ravel()
            if turn >= self._first:
                sums += {"bits": is_right * sizes, "first": 1 * is_first, "mcs": is_first * index}
                sums += {
                    "failed": 1 * (is_first & ~is_right),
                    "ended": 1 * ends,
                    "lost": 1 * (ends & ~is_right),
                }
                sums += {"waited": is_right * (before * shape[0] + 1)}
        each = {name: x.reshape(shape).sum(0) for name, x in sums.items()}
        squares = {f"{name} squared": float(each[name] @ each[name]) for name in ("bits", "lost")}
        capacity = _capacity(drawn["nodes"][self._first * size :], no) * self.batch_size
        totals = Tally({name: float(x.sum()) for name, x in each.items()}, **squares)
        return totals + {"episodes": self.batch_size, "capacity": capacity}

    def estimate(self, tally: Tally) -> list[float]:
        """With its interval, in bit/s/Hz; and the peak."""
        peak, episodes = self._schemes[-1][3], tally["episodes"]
        most = peak * episodes * COUNTED * self._settings["round_trip"]
        seen = bit_evidence(tally["bits"], tally["bits squared"], episodes, most)
        return [x * peak / self.link.airtime for x in (seen.rate, *seen.interval(), 1)]

    def progress(self, tally: Tally) -> float:
        value, low, high, _ = self.estimate(tally)
        allowed = max(self._settings["accuracy"] * value, FINEST)
        accurate = min((2 * allowed / (high - low)) ** 2, tally["episodes"] / LEAST_EPISODES)
        return max(accurate, tally["episodes"] * self._frames / self._settings["max_frames"])

    def rows(self, level: float, tally: Tally) -> list[ThroughputPoint]:
        (value, low, high, peak), episodes = self.estimate(tally), tally["episodes"]
        lost = bit_evidence(tally["lost"], tally["lost squared"], episodes, max(tally["ended"], 1))
        delivered, first = tally["ended"] - tally["lost"], max(tally["first"], 1)
        duration = self.link.airtime / self.link.grid.sample_rate
        numbers: Any = (
            *(value, low, high, None if self._mcs == ADAPTIVE else value / peak),
            *(tally["failed"] / first, lost.rate, *lost.interval()),
            tally["waited"] / delivered * duration if delivered else None,
            *(tally["mcs"] / first, tally["capacity"] / episodes),
        )
        return [ThroughputPoint(*self.facts, level, episodes * self._frames, self._mcs, *numbers)]


class BestFixed(Episodes):
    """At each level, the fixed scheme that does best in a trial. It is then measured anew."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._jobs: dict[int, Episodes] = {}

    def release(self) -> None:
        super().release()
        self._jobs = {}

    def measured(self, engine: Engine, name: str, level: float, seed: list[int]) -> Sequence[Row]:
        schemes, found = self._schemes, dict[int, float]()

        def fixed(i: int) -> Episodes:
            job = Episodes(self._curve, schemes[i][0], self._settings, self._made)
            job.batch_size = self.batch_size
            return self._jobs.setdefault(i, job)

        def attempt(places: Iterable[int]) -> int:
            for i in sorted(set(places) & set(range(len(schemes))) - set(found), reverse=True):
                if schemes[i][3] / self.link.airtime > max(found.values(), default=0):  # its peak
                    form = f"{name}: trial {i}", fixed(i), level, [*seed, TRIAL_STREAM]
                    tally = engine.count(*form, lambda t: t["episodes"] / TRIAL_EPISODES)
                    found[i] = fixed(i).estimate(tally)[0]
            return max(found, key=lambda i: (found[i], -i))

        last, best = None, attempt([0, *range(len(schemes) - 1, 0, -FIRST_STRIDE)])
        while best != last:
            last, best = best, attempt(range(best - 2, best + 3))
        rows = fixed(best).measured(engine, name, level, seed)
        return [dataclasses.replace(row, curve=self.label) for row in rows]


def _capacity(nodes: np.ndarray, no: float) -> float:
    """The mean of log₂ det(I + HᴴH / no), at the middle of each frame."""
    taps = nodes[:, 0, :, 0, :, nodes.shape[5] // 2]
    frequencies = golden * np.arange(len(taps) * NUM_FREQUENCIES).reshape(len(taps), -1, 1)
    h = np.einsum(
        "basl,bfl->bfas", taps, np.exp(-2j * np.pi * frequencies * np.arange(taps.shape[-1]))
    )
    gram = np.eye(h.shape[-1]) + h.conj().swapaxes(2, 3) @ h / no
    return float(np.linalg.slogdet(gram)[1].mean() / math.log(2))
