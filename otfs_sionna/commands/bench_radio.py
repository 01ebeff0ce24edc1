"""The benchmark of `receive`: its speed against the recording's own duration."""

import math
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..core.names import MAIN_WAVEFORMS
from ..radio.receive import receive
from ..radio.transmit import DEFAULT_SCENARIO, transmit

SCENARIO = DEFAULT_SCENARIO.replace(sample_rate=1e6)
#: About the payload of a second. The SNR in dB, and the CFO in turns a sample.
BYTES_A_SECOND, SNR_DB, CFO = 50_000, 15.0, 0.01


def _record(sent: Path, recording: Path) -> None:
    """Two paths, a CFO and noise."""
    x = np.fromfile(sent.with_suffix(".sigmf-data"), np.complex64)
    y = (x + 0.5j * np.roll(x, 5)) * np.exp(2j * np.pi * CFO * np.arange(len(x)))
    noise = np.random.default_rng(1).standard_normal(2 * len(y)).view(complex)
    y += noise * math.sqrt(2 * np.mean(np.abs(y) ** 2) * 10 ** (-SNR_DB / 10))
    y.astype(np.complex64).tofile(recording)


def measure(seconds: float) -> Iterator[tuple[str, dict[str, float]]]:
    """Each case's name and its figures. The second run has nothing left to compile."""
    payload = np.random.default_rng(0).bytes(math.ceil(BYTES_A_SECOND * max(seconds, 0.1)))
    for waveform in MAIN_WAVEFORMS:
        with tempfile.TemporaryDirectory() as name:
            folder, times = Path(name), []
            burst = transmit(payload, folder / "sent", SCENARIO, waveform)
            _record(burst.metadata, recording := folder / "recording.cf32")
            for _ in range(2):
                start = time.perf_counter()
                reception = receive(
                    *(recording, burst.metadata, folder),
                    receiver="linear",
                    sample_rate=burst.sample_rate,
                    graph_mode="xla",
                    verbose=False,
                )
                times.append(time.perf_counter() - start)
        yield (
            f"receive, {waveform}, linear, 1 MHz",
            {
                "times_real_time": burst.duration / times[1],
                "first_run_seconds": times[0],
                "frames_lost": len(reception.lost),
            },
        )
