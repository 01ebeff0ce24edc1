"""The format of the OFDM baseline's frame."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sionna.phy.ofdm import PilotPattern, ResourceGrid

from ...core import checks
from ...core.value import Value, serializable
from ...frame.frame import Frame
from ...frame.layout import Layout
from ...frame.pilots.base import zadoff_chu

#: Where a 5G slot has its symbols of pilots (DM-RS), for each number of them.
SLOT_PILOTS = {1: (2,), 2: (2, 11), 3: (2, 7, 11), 4: (2, 5, 8, 11)}
#: The fields that `Scenario.ofdm` lists, in order.
LISTED_FIELDS = (
    *("fft_size", "cyclic_prefix_length"),
    *("pilot_spacing", "pilot_interval", "pilot_power_db", "pilot_guard"),
)
#: 5G's resource block, and its densest phase-tracking pilots: one subcarrier in two blocks.
RESOURCE_BLOCK, TRACKING_SPACING = 12, 24
#: The share of the band that 5G fills, about: 38 blocks at 30 kHz in 15 MHz.
OCCUPANCY = 0.9
#: For each subcarrier spacing, the resource blocks of the channels of TS 38.104, 5.3.2.
CHANNELS = {
    15e3: (25, 52, 79, 106, 133, 160, 216, 270),
    30e3: (11, 24, 38, 51, 65, 78, 106, 133, 162, 189, 217, 245, 273),
    60e3: (11, 18, 24, 31, 38, 51, 65, 79, 93, 107, 121, 135, 264),
    120e3: (32, 66, 132, 264),
}


@serializable
@dataclass(frozen=True)
class OFDMNumerology(Value):
    """As many whole OFDM symbols as fit an OTFS frame's length, with a staggered comb of pilots.

    Attributes:
        fft_size: The subcarriers; their spacing is the sample rate over this.
        cyclic_prefix_length: Of each symbol. It may be shorter than a channel with weak ends.
        pilot_spacing: In subcarriers.
        pilot_interval: In symbols.
        pilot_power_db: The power of a pilot over that of a unit-energy data symbol.
        spread: DFT-spread OFDM: each symbol's data goes through a DFT first. Pilots then take whole
            symbols, so `pilot_spacing` must be 1.
        pilot_symbols: Which symbols hold pilots, unstaggered, in place of `pilot_interval`.
        num_symbols: In place of as many as fit.
        pilot_guard: The empty subcarriers on each side of a pilot, which keep most of the
            inter-carrier interference away from it.
        guard_subcarriers: The empty subcarriers at each edge of the band.
        tracking_spacing: Phase-tracking pilots (PT-RS) lie on one of so many subcarriers, in each
            symbol that has no other pilots. `None` for none.
        extra_prefix: The samples by which the first symbol's prefix is longer.
        middle_prefix: The same for the first symbol of the frame's second half.
        cover_codes: Two streams share each pilot, and the second negates every other one. A third
            and a fourth do so on the subcarriers between, which `pilot_guard` must keep empty.
            Without it, the streams take turns.
    """

    fft_size: int
    cyclic_prefix_length: int
    pilot_spacing: int = 4
    pilot_interval: int = 1
    pilot_power_db: float = 0.0
    spread: bool = False
    pilot_symbols: tuple[int, ...] | None = None
    num_symbols: int | None = None
    pilot_guard: int = 0
    guard_subcarriers: int = 0
    tracking_spacing: int | None = None
    extra_prefix: int = 0
    middle_prefix: int = 0
    cover_codes: bool = False

    def __post_init__(self) -> None:
        size = checks.integer("fft_size", self.fft_size, 2)
        self._set(
            fft_size=size,
            cyclic_prefix_length=checks.integer(
                "cyclic_prefix_length", self.cyclic_prefix_length, 0, size
            ),
            pilot_spacing=checks.integer("pilot_spacing", self.pilot_spacing, 1, size),
            pilot_interval=checks.integer("pilot_interval", self.pilot_interval, 1),
            pilot_power_db=checks.real("pilot_power_db", self.pilot_power_db, -60, 60),
            spread=bool(self.spread),
            pilot_guard=checks.integer("pilot_guard", self.pilot_guard, 0, size // 2),
            guard_subcarriers=checks.integer(
                "guard_subcarriers", self.guard_subcarriers, 0, size // 2 - 1
            ),
        )
        spare = size - self.cyclic_prefix_length
        for name in ("extra_prefix", "middle_prefix"):
            self._set(**{name: checks.integer(name, getattr(self, name), 0, spare)})
        if self.middle_prefix:
            checks.integer("num_symbols", self.num_symbols, 2)
        if checks.boolean("cover_codes", self.cover_codes) and (
            self.pilot_spacing != 2 or not self.pilot_symbols
        ):
            raise ValueError(
                f"cover_codes=True needs a slot's pilots, not pilot_spacing={self.pilot_spacing} "
                f"and pilot_symbols={self.pilot_symbols}: give 2, and list the symbols."
            )
        if self.tracking_spacing is not None:
            used = size - 2 * self.guard_subcarriers
            spacing = checks.integer("tracking_spacing", self.tracking_spacing, 2, used)
            self._set(tracking_spacing=spacing)
        for name in ("pilot_guard", "guard_subcarriers", "tracking_spacing"):
            if self.spread and getattr(self, name):
                raise ValueError(
                    f"{name}={getattr(self, name)} does not go with spread=True, whose data takes "
                    "whole symbols: give only one."
                )
        if self.spread and self.pilot_spacing != 1:
            raise ValueError(f"pilot_spacing={self.pilot_spacing} must be 1 with spread=True.")
        if self.num_symbols is not None:
            self._set(num_symbols=checks.integer("num_symbols", self.num_symbols, 1))
        if self.pilot_symbols is not None:
            listed = checks.reals("pilot_symbols", self.pilot_symbols)
            self._set(pilot_symbols=tuple(checks.integer("pilot_symbols", i, 0) for i in listed))

    @classmethod
    def slot(cls, fft_size: int, num_pilot_symbols: int = 2) -> Self:
        """A 5G slot's 14 symbols, prefix, and 1 to 4 symbols of pilots, on all subcarriers."""
        symbols = SLOT_PILOTS[checks.choice("num_pilot_symbols", num_pilot_symbols, SLOT_PILOTS)]
        prefix = round(checks.integer("fft_size", fft_size, 2) * 144 / 2048)
        return cls(fft_size, prefix, 2, pilot_symbols=symbols, num_symbols=14)

    @classmethod
    def nr(
        cls,
        fft_size: int,
        num_pilot_symbols: int = 2,
        resource_blocks: int | None = None,
        subcarrier_spacing: float = 30e3,
    ) -> Self:
        """That slot as 5G sends it: with PT-RS, guard bands, cover codes and its longer prefixes.

        By default its `resource_blocks` of 12 subcarriers are those of 5G's widest channel that
        fills at most 90 % of the band, or without such a channel as many as do.
        """
        size = checks.integer("fft_size", fft_size, TRACKING_SPACING + 4)
        spacing = checks.positive("subcarrier_spacing", subcarrier_spacing)
        if resource_blocks is None:
            most = int(OCCUPANCY * size / RESOURCE_BLOCK)
            resource_blocks = max((n for n in CHANNELS.get(spacing, ()) if n <= most), default=most)
        blocks = checks.integer("resource_blocks", resource_blocks, 2, size // RESOURCE_BLOCK)
        # Each half of a millisecond has 1/1.92 µs more.
        extra = round(size * spacing / 1.92e6)
        return dataclasses.replace(
            cls.slot(size, num_pilot_symbols),
            guard_subcarriers=(size - blocks * RESOURCE_BLOCK) // 2,
            tracking_spacing=TRACKING_SPACING,
            extra_prefix=extra,
            middle_prefix=extra * (spacing < 30e3),
            cover_codes=True,
        )

    @classmethod
    def pusch(cls, *arguments: Any) -> Self:
        """From the arguments of `nr`, the slot of TS 38.104's tests.

        Its pilots are 3 dB up and share their symbols with no data, and it has no PT-RS.
        """
        alone = {"pilot_guard": 1, "pilot_power_db": 3.0, "tracking_spacing": None}
        return dataclasses.replace(cls.nr(*arguments), **alone)  # type: ignore[arg-type]

    @property
    def listed(self) -> tuple[float, ...]:
        """As `Scenario.ofdm` has it."""
        return tuple(getattr(self, name) for name in LISTED_FIELDS)[: 6 if self.pilot_guard else 5]

    def num_time_samples(self, num_symbols: int) -> int:
        """Of a frame with so many symbols."""
        return self.extra_prefix + self.layout(num_symbols).num_time_samples

    def layout(self, num_symbols: int) -> Layout:
        """It starts behind the `extra_prefix`."""
        return Layout(num_symbols, self.fft_size, self.cyclic_prefix_length, self.middle_prefix)

    @property
    def symbol_length(self) -> int:
        return self.fft_size + self.cyclic_prefix_length

    @property
    def leak(self) -> float:
        """The share of the inter-carrier interference that passes a pilot's guard."""
        return 1 - sum(6 / (np.pi * distance) ** 2 for distance in range(1, self.pilot_guard + 1))

    @property
    def pilot_power(self) -> float:
        return 10 ** (self.pilot_power_db / 10)

    def pilot_mask(self, num_samples: int) -> np.ndarray:
        """`[symbols, fft_size]`, for a frame of at most `num_samples`: true where no data is.

        As in Sionna's `PilotPattern`, an empty subcarrier counts as a pilot of 0.
        """
        count = self.num_symbols or max(num_samples - self.extra_prefix, 0) // self.symbol_length
        if count == 0:
            raise ValueError(
                f"fft_size={self.fft_size} and its prefix do not fit the frame: together they must "
                f"be at most {num_samples} samples."
            )
        comb, guard = self.comb(count), self.pilot_guard
        mask = np.any([np.roll(comb, step, 1) for step in range(-guard, guard + 1)], 0)
        mask |= self.tracking_pilots(count) | ~self.in_band
        if mask.all():
            raise ValueError(
                f"{self} leaves no room for data: raise pilot_spacing or pilot_interval."
            )
        return mask

    @property
    def in_band(self) -> np.ndarray:
        return np.pad(
            np.ones(self.fft_size - 2 * self.guard_subcarriers, bool), self.guard_subcarriers
        )

    def comb(self, count: int) -> np.ndarray:
        """`[count, fft_size]`, true on the pilots that sound the channel."""
        mask = np.zeros((count, self.fft_size), bool)
        if self.pilot_symbols is None:
            first = (count - 1) % self.pilot_interval // 2
            for i, symbol in enumerate(range(first, count, self.pilot_interval)):
                mask[symbol, i % 2 * (self.pilot_spacing // 2) :: self.pilot_spacing] = True
        else:
            checks.integer("pilot_symbols", max(self.pilot_symbols, default=-1), 0, count - 1)
            mask[list(self.pilot_symbols), :: self.pilot_spacing] = True
        return mask & self.in_band

    def tracking_pilots(self, count: int) -> np.ndarray:
        """The same for PT-RS. They lie evenly around the carrier, as mirrors of each other."""
        if (spacing := self.tracking_spacing) is None:
            return np.zeros((count, self.fft_size), bool)
        offsets = np.abs(np.arange(self.fft_size) - self.fft_size // 2)
        return (
            ~self.comb(count).any(1, keepdims=True)
            & (offsets % spacing == spacing // 2)
            & self.in_band
        )

    def frame_energy(self, mask: np.ndarray, symbol_energy: float = 1.0, streams: int = 1) -> float:
        """The mean energy of one of the streams, with pilots and prefixes, for a `pilot_mask`."""
        share = min(2 / streams, 1) if self.cover_codes else 1
        pilots = (self.comb(len(mask)) + share * self.tracking_pilots(len(mask))).sum(1)
        lengths = self.symbol_length + self.extra_prefix * (np.arange(len(mask)) == 0)
        lengths[len(mask) // 2] += self.middle_prefix
        counts = (float(lengths @ x) for x in (pilots, np.sum(~mask, 1)))
        return (self.pilot_power * next(counts) + symbol_energy * next(counts)) / self.fft_size

    def pilots(self, mask: np.ndarray, num_streams: int) -> np.ndarray:
        """`[streams, symbols, fft_size]`. Streams that take turns each have the power of all."""
        comb = self.comb(len(mask))
        mask = comb | self.tracking_pilots(len(mask))
        if mask.sum(1).max() < num_streams:
            raise ValueError(
                f"pilot_spacing={self.pilot_spacing} leaves a symbol fewer pilots than "
                f"num_streams={num_streams}: it must be at most {self.fft_size // num_streams}."
            )
        values = np.zeros(mask.shape, complex)
        quadrants = np.random.default_rng(0).integers(4, size=mask.sum())
        values[mask] = np.exp(0.5j * np.pi * (quadrants + 0.5))
        if self.spread:  # as flat in time as the data
            values = mask * zadoff_chu(self.fft_size)
        if self.cover_codes:
            return self.pilot_power**0.5 * self._covered(values, comb, num_streams)
        turn = (np.cumsum(mask, 1) - 1) % num_streams
        own = turn == np.arange(num_streams)[:, None, None]
        return np.sqrt(self.pilot_power * num_streams) * values * own

    def covers(self, num_streams: int) -> list[np.ndarray]:
        """For each group of streams that share their pilots, `[streams, fft_size]`: their signs."""
        signs = np.array([[1], [-1]]) ** (np.arange(self.fft_size) // 2)
        count = 2 if self.cover_codes else 1
        return [signs[: min(count, num_streams - i)] for i in range(0, num_streams, count)]

    def _covered(self, values: np.ndarray, comb: np.ndarray, num_streams: int) -> np.ndarray:
        """The DM-RS of TS 38.211's type 1. The first pair of streams sends the PT-RS."""
        if num_streams > 2 and not self.pilot_guard:
            raise ValueError(
                f"num_streams={num_streams} have pilots on all subcarriers of a pilot symbol, "
                "where this slot has data: use pilot_guard=1."
            )
        groups = values, np.roll(values * comb, 1, 1)
        pairs = zip(groups, self.covers(num_streams), strict=False)
        return np.concatenate([pilots * signs[:, None] for pilots, signs in pairs])

    def resource_grid(self, grid: Frame, precision: str | None = None) -> ResourceGrid:
        """Sionna's `ResourceGrid` with this format, and the grid's rate, length and streams."""
        mask, streams = self.pilot_mask(grid.num_time_samples), grid.num_streams
        masks, pilots = np.tile(mask, (1, streams, 1, 1)), self.pilots(mask, streams)[None, :, mask]
        return ResourceGrid(
            num_ofdm_symbols=len(mask),
            fft_size=self.fft_size,
            subcarrier_spacing=grid.sample_rate / self.fft_size,
            num_streams_per_tx=streams,
            cyclic_prefix_length=self.cyclic_prefix_length,
            pilot_pattern=PilotPattern(masks, pilots, precision=precision),
            precision=precision,
        )
