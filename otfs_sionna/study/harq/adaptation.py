"""Choosing a scheme from what the receiver has reported, and from its acknowledgements."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, xlogy

from ...waveforms.prediction import TABLE_SNR_DB, bitwise_capacity

#: A block of n bits is lost one time in ten where a coded bit carries its rate, plus the first of
#: these, plus the second over √n.
CODE_GAP, SHORT_BLOCK_GAP = 0.04, 1.1
#: A report tells nothing of how far a coded bit's information lies beyond this.
MOST_INFORMATION = 0.9995
#: A failure lowers the outer loop's offset by the first many dB at the start, and by the second in
#: the end. The offset stays within the third.
FIRST_STEP_DB, LAST_STEP_DB, MAX_OFFSET_DB = 2.0, 0.4, 12.0


def _snr_db(bits: int, information: np.ndarray) -> np.ndarray:
    """At which a coded bit of this QAM carries so much in white noise."""
    return np.interp(
        np.minimum(information, MOST_INFORMATION), bitwise_capacity(bits) / bits, TABLE_SNR_DB
    )


def quality_db(llr: np.ndarray, bits: int) -> np.ndarray:
    """`[frames]`, the SNR in white noise that is as good as each frame's LLRs claim to be."""
    doubt = expit(-np.abs(np.nan_to_num(llr)))
    entropy = -(xlogy(doubt, doubt) + xlogy(1 - doubt, 1 - doubt)) / np.log(2)
    return _snr_db(bits, 1 - entropy.mean(-1))


def threshold_db(bits: int, num_info_bits: int, num_coded_bits: int) -> float:
    needed = num_info_bits / num_coded_bits + CODE_GAP + SHORT_BLOCK_GAP / num_coded_bits**0.5
    return float(_snr_db(bits, np.array(needed)))


class Adaptation:
    """For several episodes, each with as many processes as a round trip has frames.

    A process hears only of frames up to its own last one, a round trip ago.
    """

    def __init__(self, thresholds_db: Sequence[float], episodes: int, target_bler: float) -> None:
        # A faster scheme that needs less makes the slower ones pointless.
        self._thresholds = np.minimum.accumulate(np.array(thresholds_db)[::-1])[::-1]
        self._reports: list[np.ndarray] = []
        self._offset, self._target = np.zeros(episodes), target_bler

    def _predicted(self, lag: int) -> np.ndarray:
        """The last report, drawn to the mean by as much as a round trip has made reports stale."""
        reports = np.array(self._reports)
        if len(reports) <= 2 * lag:
            return reports[-1]
        apart = reports - (mean := reports.mean(0))
        change = np.mean((apart[lag:] - apart[:-lag]) ** 2, 0)
        kept = np.clip(1 - change / (2 * np.mean(apart**2, 0) + 1e-9), 0, 1)
        return mean + kept * apart[-1]

    def choose(self, reports: np.ndarray, was_first: np.ndarray, failed: np.ndarray) -> np.ndarray:
        """From each process's last frame, its next scheme. All are `[processes, episodes]`."""
        chosen = []
        for report, counts, is_lost in zip(reports, was_first, failed, strict=True):
            self._reports.append(report)
            step = max(FIRST_STEP_DB / (1 + len(self._reports) / 12), LAST_STEP_DB)
            self._offset += step * counts * (self._target - is_lost) / (1 - self._target)
            self._offset = self._offset.clip(-MAX_OFFSET_DB, MAX_OFFSET_DB)
            level = self._predicted(len(reports)) + self._offset
            chosen.append(np.maximum(np.searchsorted(self._thresholds, level, "right") - 1, 0))
        return np.array(chosen)
