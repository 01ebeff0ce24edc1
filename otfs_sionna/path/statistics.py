"""Sample draws of a channel, from which a frame's error rate is predicted."""

import math
from typing import Any

import numpy as np
from scipy.constants import golden

from ..channel.draws import MAX_CALLS, own_batch_size, sampling
from ..channel.nodes import MAX_UNROLLED_TAPS, at_times
from .impaired import ImpairedChannel

#: The sample draws hold about this many time samples in all, but for a least and a most in number.
NUM_SAMPLES, MIN_DRAWS, MAX_DRAWS = 2**19, 128, 1024
#: A long channel is looked at once in so many samples that it has this many taps to each look.
TAPS_PER_LOOK = 3
#: A prime, so that the places fall on different subcarriers.
NUM_PLACES = 61


class ChannelDraws:
    """Draws of a path without its timing offset; the caller's seed is untouched.

    They hold the CFO that a receiver with this `prior` must bear, and without one none.
    """

    def __init__(self, path: ImpairedChannel, prior: Any = None) -> None:
        self.l_min, self.num_taps = path.l_min, path.l_max - path.l_min + 1
        self.num_streams, size = path.grid.num_streams, path.grid.num_time_samples
        self.sample_rate = path.grid.sample_rate
        self.stride = 1 if self.num_taps <= MAX_UNROLLED_TAPS else self.num_taps // TAPS_PER_LOOK
        times = np.arange(0, size + self.num_taps - 1, self.stride)
        count = max(min(NUM_SAMPLES // size, MAX_DRAWS), MIN_DRAWS)
        with sampling(path.channel_model, count) as model:
            path = ImpairedChannel(**path.arguments() | {"channel_model": model})
            batch = own_batch_size(model) or min(count, 8 * NUM_SAMPLES // size)
            calls = min(math.ceil(count / batch), MAX_CALLS)
            parts = zip(*(self._draw(path, batch, times) for _ in range(calls)), strict=True)
            self.h, self.with_image = map(np.concatenate, parts)
        if prior and prior.max_cfo:
            shifts = (2 * (golden * np.arange(len(self.h)) % 1) - 1) * prior.max_cfo
            turns = np.exp(2j * np.pi / path.grid.duration * np.outer(shifts, times))
            self.h = self.h * turns.astype(self.h.dtype)[:, None, :, None]
        powers = np.abs(self.h) ** 2
        self.tap_powers, self.powers = powers.mean((0, 1, 2)), powers.sum(-1)

    @staticmethod
    def _draw(
        path: ImpairedChannel, batch: int, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`[draws, antennas, times, taps]`, with a further draw for each further stream."""
        drawn = path.draw_linear(batch)
        direct, image, offset, _, phase = path.response(drawn)
        direct, image = direct.numpy()[:, 0], image.numpy()[:, 0]
        phase = np.take_along_axis(phase.numpy()[:, 0], offset.numpy() + times, 1)
        h = np.swapaxes(at_times(drawn.nodes.numpy()[:, 0, :, 0], drawn.step, times), 1, 2)
        sent = np.clip(times[:, None] - np.arange(h.shape[-1]), 0, direct.shape[-1] - 1)
        h = h * (direct[:, :, sent] * np.exp(1j * phase)[:, None, :, None])[:, :, None]
        with_image = 1 + np.abs(image[..., 0] / direct[..., 0]) ** 2
        return h.reshape(-1, *h.shape[2:]), with_image.reshape(-1, 1)

    def gains(self, num_samples: int) -> np.ndarray:
        """`[draws, antennas, NUM_PLACES]`, the power at single instants and frequencies."""
        places = np.arange(NUM_PLACES) / NUM_PLACES
        h = self.h[:, :, (places * num_samples).astype(int) // self.stride]
        # Multiples of the golden ratio spread over the band as evenly as any.
        turns = np.outer(places * NUM_PLACES * golden, np.arange(self.num_taps))
        return np.abs(np.sum(h * np.exp(-2j * np.pi * turns), -1)) ** 2
