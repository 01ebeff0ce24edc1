"""Blind removal of a recorder's DC offset and IQ image, while its gain control makes steps."""

import math
from itertools import pairwise

import numpy as np

from ..receiver.calibration import MAX_IMPROPRIETY
from .baseband import power_of

#: The estimates come from so many slots, at the most.
REMEMBERED_SLOTS = 2048
#: The burst itself is proper only over four slots, and the spread needs a few of those.
SLOTS_A_PIECE, MIN_PIECES = 4, 3
#: The power steps where it changes by this factor from one slot's length to the next but one.
STEP_POWER = 3.0
#: Two means are the same offset if they lie within so many standard errors.
SAME_OFFSET = 3.0


def step_at(power: np.ndarray) -> np.ndarray:
    """Where the mean of each row of `power [..., samples]` most likely steps."""
    before, count = np.cumsum(power, -1, dtype=float), np.arange(1, power.shape[-1])
    floor = 1e-12 * before[..., -1:] + 1e-300
    means = before[..., :-1] / count, (before[..., -1:] - before[..., :-1]) / count[::-1]
    cost = count * np.log(means[0] + floor) + count[::-1] * np.log(np.abs(means[1]) + floor)
    return cost.argmin(-1) + 1


class Corrector:
    """The estimate of `receiver/calibration.py`, as a running one over a whole recording.

    The offset steps with the gain, so it is taken for each stretch between two steps of the power.
    Those that agree are pooled. A short recording cannot tell a weak image from its own signal, so
    that estimate is shrunk by its variance, which the spread between pieces shows.
    """

    def __init__(self, slot_samples: float, per_symbol: float) -> None:
        self._slot, self._per_symbol = math.ceil(slot_samples), per_symbol
        #: For each stretch, its mean and that one's variance; and for each piece, E[z²] / E[|z|²].
        self._means, self._variances = np.zeros(0, complex), np.zeros(0)
        self._improprieties = np.zeros(0, complex)

    def _steps(self, z: np.ndarray) -> list[int]:
        slots = z[: len(z) // self._slot * self._slot].view(np.float32).reshape(-1, 2 * self._slot)
        level = np.log(np.einsum("ij,ij->i", slots, slots) + 1e-30)
        change = np.abs(np.r_[level[1:], level[-1:]] - np.r_[level[:1], level[:-1]])
        beside = np.pad(change, 1)
        is_step = (change > math.log(STEP_POWER)) & (change >= beside[:-2]) & (change > beside[2:])
        firsts = np.maximum(np.flatnonzero(is_step) - 1, 0) * self._slot
        return sorted({int(a + step_at(power_of(z[a : a + 3 * self._slot]))) for a in firsts})

    def _offset(self, z: np.ndarray) -> complex:
        mean, rails = complex(z.mean()), z.view(np.float32)
        spread = max(float(np.einsum("i,i", rails, rails)) / len(z) - abs(mean) ** 2, 0)
        variance = (spread + 1e-6 * abs(mean) ** 2) * self._per_symbol / len(z) + 1e-60
        kept = -REMEMBERED_SLOTS // SLOTS_A_PIECE
        self._means = np.r_[self._means[kept:], mean]
        self._variances = np.r_[self._variances[kept:], variance]
        agree = np.abs(self._means - mean) ** 2 < SAME_OFFSET**2 * (self._variances + variance)
        return complex(np.average(self._means[agree], weights=1 / self._variances[agree]))

    def _ratio(self, z: np.ndarray) -> complex:
        length = SLOTS_A_PIECE * self._slot
        pieces = z[: len(z) // length * length].reshape(-1, length)
        rails = pieces.view(np.float32)
        found = (pieces * pieces).sum(1) / (np.einsum("ij,ij->i", rails, rails) + 1e-30)
        # Another system's signal may be improper itself, and silence tells nothing.
        found = found[(np.abs(found) > 0) & (np.abs(found) < MAX_IMPROPRIETY)]
        self._improprieties = np.r_[self._improprieties, found][
            -REMEMBERED_SLOTS // SLOTS_A_PIECE :
        ]
        if len(each := self._improprieties) < MIN_PIECES:
            return 0j
        c = complex(np.median(each.real), np.median(each.imag))
        doubt = math.pi / 2 * np.median(np.abs(each - c) ** 2) / math.log(2) / (len(each) - 1)
        c *= max(1 - doubt / (abs(c) ** 2 + 1e-30), 0)
        return c / (1 + math.sqrt(max(1 - abs(c) ** 2, 0)))

    def __call__(self, z: np.ndarray) -> None:
        """In place."""
        for start, end in pairwise([0, *self._steps(z), len(z)]):
            z[start:end] -= np.complex64(self._offset(z[start:end]))
        z -= np.complex64(self._ratio(z)) * z.conj()
