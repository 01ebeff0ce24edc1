"""Blanking clicks, ahead of any filter that would spread them."""

import numpy as np
from scipy.ndimage import binary_propagation

from .baseband import power_of

#: A click has this many times the power of the upper quartile around it, beyond the burst's own
#: peaks. Its flanks go down to the second figure.
CLICK_POWER, FLANK_POWER = 30.0, 8.0
#: A stretch is looked at closely only if its peak is this many times its mean, which spares nearly
#: all of a clean recording.
SUSPECT = 14.0
#: Stretches have at least so many symbols.
MIN_SYMBOLS = 64


class Blanker:
    """`length` is a stretch's in samples, and `peak` the burst's own over its upper quartile."""

    def __init__(self, length: int, peak: float) -> None:
        self._length, self._margin = length, max(4 * peak / CLICK_POWER, 1)
        self.count = 0

    def __call__(self, z: np.ndarray) -> None:
        """In place, each becomes the mean of its stretch."""
        if whole := len(z) // self._length * self._length:
            self._blank(z[:whole])
            self._blank(z[-min(whole, 2 * self._length) :])  # with what was left over

    def _blank(self, z: np.ndarray) -> None:
        stretches = z.reshape(-1, self._length)
        power = power_of(stretches)
        suspects = np.flatnonzero(power.max(1) > SUSPECT * power.mean(1))
        if not len(suspects):
            return
        # With the neighbours, so that a signal which starts or ends here is no click.
        around = np.clip(suspects[:, None] + np.arange(-1, 2), 0, len(power) - 1)
        needed, places = np.unique(around, return_inverse=True)
        rank = 3 * self._length // 4
        quartiles = np.partition(power[needed], rank)[:, rank]
        usual = self._margin * quartiles[places.reshape(around.shape)].max(1, keepdims=True)
        power, along = power[suspects], np.outer([0, 1, 0], [1, 1, 1])
        is_click = (power > CLICK_POWER * usual) & (usual > 0)
        is_click = binary_propagation(is_click, along, power > FLANK_POWER * usual)
        rest = np.where(is_click, 0, stretches[suspects])
        mean = rest.sum(1, keepdims=True) / np.maximum(np.sum(~is_click, 1, keepdims=True), 1)
        stretches[suspects] = np.where(is_click, mean, rest)
        self.count += int(is_click.sum())
