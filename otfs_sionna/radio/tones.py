"""Taking steady tones out of the burst's band."""

import numpy as np
from scipy.fft import fft, ifft
from scipy.ndimage import median_filter, minimum_filter1d

from .baseband import power_of

#: The band is cut into so many parts, whose peaks are compared. At most so many hold a tone.
NUM_PARTS, MAX_TONES = 256, 8
#: A tone's peak is this many times that of rank `2·MAX_TONES`. The lines of a pilot, or of a burst
#: in a loop, come in far greater numbers.
PROMINENCE = 10.0
#: A tone's amplitude is taken on pieces of a slot's length, at least so many; and is the median of
#: so many pieces.
MIN_PIECES, SMOOTHED = 32, 15


def _peaks(spectrum: np.ndarray) -> np.ndarray:
    width = len(spectrum) // NUM_PARTS
    power = power_of(spectrum[: width * NUM_PARTS]).reshape(NUM_PARTS, width)
    places, peaks = power.argmax(1) + width * np.arange(NUM_PARTS), power.max(1)
    order = np.argsort(-peaks)
    is_tone = peaks > PROMINENCE * peaks[order[2 * MAX_TONES]]
    is_tone &= (peaks >= np.roll(peaks, 1)) & (peaks > np.roll(peaks, -1))
    return places[order[is_tone[order]][:MAX_TONES]]


def _tone(z: np.ndarray, place: int, slot: int) -> np.ndarray:
    """The part of `z` near that bin, wherever it lasts for several pieces."""
    length = max(min(slot, len(z) // MIN_PIECES), 1)
    count, times = len(z) // length, np.arange(len(z))
    carrier = np.exp((2j * np.pi / len(z)) * (times * place % len(z))).astype(np.complex64)
    means = (z * carrier.conj())[: count * length].reshape(count, length).mean(1)
    turns = np.exp(1j * np.angle(np.vdot(means[:-1], means[1:])) * np.arange(count))
    means = means / turns
    smooth = median_filter(means.real, SMOOTHED) + 1j * median_filter(means.imag, SMOOTHED)
    # Nothing is taken out beside a tone that is switched, where a burst may lie.
    smooth *= minimum_filter1d(np.abs(smooth), 3) / (np.abs(smooth) + 1e-30)
    return carrier * np.interp(times, (np.arange(count) + 0.5) * length, smooth * turns)


def without_tones(spectrum: np.ndarray, slot: int) -> np.ndarray:
    """For the DFT of a signal whose slots have so many samples."""
    if not len(places := _peaks(spectrum)):
        return spectrum
    z = ifft(spectrum)
    for place in places:
        z -= _tone(z, int(place), slot)
    return fft(z)
