"""Fitting a generalized memory polynomial to an amplifier's input and output, in NumPy.

After Morgan, Ma, Kim, Zierdt and Pastalan, "A Generalized Memory Polynomial Model for Digital
Predistortion of RF Power Amplifiers". The terms are x[k − m]·|x[k − m − c]|^p.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import correlate, welch

#: Each term's (c, p), and the delays m of its filter.
TERMS = (*((0, p) for p in range(7)), *((c, p) for c in (-2, -1, 1, 2) for p in (1, 2)))
DELAYS = np.arange(-4, 16)
#: The ridge on each coefficient, over its term's power; and the weight that holds the gain for a
#: small signal outside the measured band, where the data say nothing.
RIDGE, OUT_OF_BAND = 3e-5, 7e-4
#: The band ends where the input's density has fallen to this share of its mean in the band.
BAND_EDGE = 0.01
#: The output belongs to the input if a delayed copy explains this share of its power.
LEAST_MATCH = 0.5
#: A fit needs so many samples. The last part of this share is held out.
LEAST_SAMPLES, HELD_OUT = 2000, 0.2


def read_samples(path: Path) -> np.ndarray:
    """A table whose rows are I and Q. Lines that begin with no number are headings."""
    try:
        lines = path.read_text("utf-8-sig").replace('"', "").splitlines()
        rows = [line for line in lines if re.match(r"\s*[-+]?(\.?\d|nan|inf)", line, re.IGNORECASE)]
        # Beside another separator, a comma is a decimal sign.
        comma = "." if rows and re.search(r";|\d\s+[-+\d]", rows[0]) else " "
        table = np.loadtxt(
            [row.replace(",", comma).replace(";", " ") for row in rows or ["0"]], ndmin=2
        )
    except ValueError as error:
        raise ValueError(f"{path} cannot be read as rows of I and Q in UTF-8 ({error}).") from error
    if table.shape[1] != 2:
        raise ValueError(f"{path} has {table.shape[1]} columns of numbers: it needs two, I and Q.")
    return table[:, 0] + 1j * table[:, 1]


def checked_signal(name: str, given: Any) -> np.ndarray:
    x = read_samples(Path(given)) if isinstance(given, str | Path) else np.squeeze(given)
    x = x @ [1, 1j] if x.shape[1:] == (2,) and np.isrealobj(x) else x
    if x.ndim != 1 or len(x) < LEAST_SAMPLES or np.isrealobj(x):
        raise ValueError(
            f"{name} is {x.dtype} of shape {x.shape}: it needs {LEAST_SAMPLES} complex samples."
        )
    if not np.isfinite(x).all() or not x.any():
        raise ValueError(f"{name} holds a NaN or an infinity, or only zeros: it needs a signal.")
    return x.astype(complex)


def aligned(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """To the nearest sample. The filters take up the rest."""
    if len(x) != len(y):
        raise ValueError(f"x has {len(x)} samples and y has {len(y)}: they need as many.")
    lag = int(np.abs(correlate(y, x)).argmax()) - len(x) + 1
    x, y = x[max(-lag, 0) : len(x) - max(lag, 0)], y[max(lag, 0) : len(y) - max(-lag, 0)]
    match = abs(np.vdot(x, y)) ** 2 / (np.vdot(x, x).real * np.vdot(y, y).real)
    if not match > LEAST_MATCH or len(x) < LEAST_SAMPLES // 2:
        raise ValueError(
            f"At its best delay, x explains {100 * match:.2g} % of y's power: give the output "
            "of this input, at the same rate and frequency, with I and Q in the same order."
        )
    return x, y


def occupied(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in turns a sample, and whether the signal lies there."""
    turns, density = welch(x, nperseg=256, detrend=False, return_onesided=False)
    return turns, density > BAND_EDGE * np.sum(density**2) / density.sum()


def fitted(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """`[terms, delays]`, for `x` whose largest magnitude is 1."""
    terms = np.stack([x * np.abs(np.roll(x, c)) ** p for c, p in TERMS])
    size, margin = len(TERMS) * len(DELAYS), len(DELAYS)
    gram, matched = np.zeros((size, size), complex), np.zeros(size, complex)
    for times in np.array_split(np.arange(margin, len(x) - margin), len(x) // 4096 + 1):
        columns = terms[:, times - DELAYS[:, None]].reshape(size, -1)
        gram += columns.conj() @ columns.T
        matched += columns.conj() @ y[times]
    turns, is_inside = occupied(x)
    responses = np.exp(-2j * np.pi * np.outer(turns[~is_inside], DELAYS))
    weight, linear = OUT_OF_BAND * gram[0, 0].real / len(turns), slice(len(DELAYS))
    gram += RIDGE * np.diag(np.diag(gram))
    gram[linear, linear] += weight * responses.conj().T @ responses
    matched[linear] += weight * responses.conj().sum(0) * np.vdot(x, y) / np.vdot(x, x)
    return np.linalg.solve(gram, matched).reshape(len(TERMS), -1)
