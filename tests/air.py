"""Bursts through a channel in NumPy, and into files."""

import json

import numpy as np
import sigmf
from scipy.signal import resample

import otfs_sionna as otfs

RATE, PAYLOAD = 3.84e6, np.random.default_rng(0).bytes(1270)  # 40 frames
SLOT = 4 * 650


def samples(burst):
    return np.fromfile(burst.metadata.with_suffix(".sigmf-data"), np.complex64)


def air(x, cfo=0.0, snr_db=20, rate=RATE, ppm=0):
    """Silence at both ends, two paths, the receiver's rate and clock, a CFO, and noise."""
    power, x = np.mean(np.abs(x) ** 2), np.pad(x, (5000, 195_000 - len(x)))
    x = resample(0.8 * x + 0.6j * np.roll(x, 6), round(len(x) * rate / RATE * (1 + 1e-6 * ppm)))
    noise = np.random.default_rng(1).normal(size=2 * len(x)).view(complex)
    noise *= np.sqrt(power * rate / 960e3 * 10 ** (-snr_db / 10) / 2)
    return x * np.exp(2j * np.pi * cfo / rate * np.arange(len(x))) + noise


def write(path, y, datatype="cf32_le", captures=(), **fields):
    rails, kind = y.view(float), sigmf.sigmffile.dtype_info(datatype)["component_dtype"]
    if kind.kind != "f":
        low, high = np.iinfo(kind).min, np.iinfo(kind).max
        rails = np.round((low + high) / 2 + rails / np.abs(rails).max() * (high - low) / 2.01)
    rails.astype(kind).tofile(path.with_suffix(".sigmf-data"))
    fields = {"datatype": datatype, "sample_rate": RATE, "version": "1.2.0"} | fields
    metadata = {"global": {f"core:{k}": v for k, v in fields.items()}, "captures": list(captures)}
    path.with_suffix(".sigmf-meta").write_text(json.dumps(metadata, indent=1))
    return path.with_suffix(".sigmf-meta")


def receive(recording, sent, **options):
    options = {"receiver": "linear", "verbose": False, "draw": None} | options
    return otfs.receive(recording, sent.metadata, recording.parent / "out", **options)
