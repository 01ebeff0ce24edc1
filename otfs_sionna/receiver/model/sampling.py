"""Draws from the prior, for constants whose closed form would cost too much."""

import numpy as np

from ...frame.frame import Frame
from ...frame.symbol_grid import SymbolGrid
from .prior import ChannelPrior, phase_step_variance

#: So many draws give a variance to ±9 %, which costs an estimate about 0.01 dB.
NUM_DRAWS = 128


def complex_normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def draw_rotations(
    rng: np.random.Generator, frame: Frame, prior: ChannelPrior, length: int
) -> np.ndarray:
    """`[draws, length]`, what Doppler, CFO and phase noise do to one path."""
    angles = np.pi * (np.arange(NUM_DRAWS) + 0.5) / NUM_DRAWS
    shifts = prior.max_doppler * np.cos(angles) / frame.sample_rate
    shifts += prior.max_cfo * rng.uniform(-1, 1, NUM_DRAWS) / frame.duration
    steps = rng.normal(0, phase_step_variance(frame, prior) ** 0.5, (NUM_DRAWS, length))
    return np.exp(1j * np.cumsum(steps + 2 * np.pi * shifts[:, None], 1))


def draw_data(rng: np.random.Generator, grid: SymbolGrid) -> np.ndarray:
    """`[draws, T]`, the signal of one stream's data."""
    symbols = complex_normal(rng, grid.num_columns, grid.num_rows, NUM_DRAWS)
    samples = grid.mapped(symbols * grid.is_data.T[..., None]).reshape(grid.size, NUM_DRAWS)
    return np.pad(samples.T, [(0, 0), (0, grid.window_size - grid.size)])
