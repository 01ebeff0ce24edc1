"""What a recording costs: the BLER of `receive` beside that of `sweep`, on the same channel.

The recording also has a CFO of 30 kHz and a clock offset, and its receiver is told neither where
the frames lie nor the noise. Its channel is written in NumPy, and drawn anew for each slot.
"""

import argparse
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import resample

import otfs_sionna as otfs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/recording")
parser.add_argument("--quick", action="store_true", help="a few frames, to see that it runs")
args = parser.parse_args()

SCENARIO = otfs.Scenario(
    coderate=0.5, pilot_power_db=None, exact_delays=True, rolloff=0.25, fractional_timing=True
)
OVERSAMPLING, CFO_HZ, CLOCK_OFFSET, TARGET = 4, 30e3, 20e-6, 0.1
RATE, rng = OVERSAMPLING * SCENARIO.sample_rate, np.random.default_rng(1)
WAVEFORMS, SNR_DB, NUM_BYTES, MODE = ("otfs", "ofdm"), [7, 9, 11], 100_000, "xla"
if args.quick:
    WAVEFORMS, SNR_DB, NUM_BYTES, MODE = WAVEFORMS[:1], [4], 200, "eager"


def normal(*shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def air(slots):
    """The transmitter's IQ imbalance, EVA with Doppler, and the receiver's oscillator and clock."""
    count, length = slots.shape
    gain = 10 ** (rng.uniform(0, SCENARIO.iq_amplitude_db, (count, 1)) / 20)
    gain = gain * np.exp(1j * np.radians(rng.uniform(0, SCENARIO.iq_phase_deg, (count, 1))))
    spectrum = np.fft.fft((slots.real + 1j * gain * slots.imag) / np.sqrt((1 + abs(gain) ** 2) / 2))
    model, y = SCENARIO.channel_model(), 0
    for delay, power in zip(model.delays, model.mean_powers, strict=True):
        echo = np.fft.ifft(
            spectrum * np.exp(-2j * np.pi * delay * np.fft.fftfreq(length, 1 / RATE))
        )
        shift = model.max_doppler * np.cos(rng.uniform(0, 2 * np.pi, (count, 1)))
        turns = np.exp(2j * np.pi * shift * np.arange(length) / RATE)
        y += np.sqrt(power) * normal(count, 1) * turns * echo
    steps = rng.normal(0, np.sqrt(4 * np.pi * SCENARIO.phase_noise / RATE), y.size)
    y = np.pad(y.ravel() * np.exp(1j * np.cumsum(steps + 2 * np.pi * CFO_HZ / RATE)), 5000)
    return resample(y, round(len(y) * (1 + CLOCK_OFFSET)))


def recorded_rates(link, folder):
    burst = otfs.transmit(
        rng.bytes(NUM_BYTES), folder / "sent", SCENARIO, link.waveform, OVERSAMPLING
    )
    x = np.fromfile(folder / "sent.sigmf-data", np.complex64)
    length = len(x) // burst.num_frames
    envelope = np.mean(np.abs(x[: burst.num_frames * length].reshape(-1, length)) ** 2, 0)
    # The channel changes in the silence behind each frame, just before the next preamble.
    start = np.argmax(envelope > 0.01 * envelope.max())
    y = air(x[start:][: burst.num_frames * length].reshape(-1, length))
    # The SNR is that of a data symbol, and a pilot may be stronger.
    power = np.mean(envelope[length // 3 : -length // 6]) / np.mean(np.abs(link.signals(50)) ** 2)
    for snr_db in SNR_DB:
        no = OVERSAMPLING * power / 10 ** (snr_db / 10)
        (y + np.sqrt(no) * normal(len(y))).astype(np.complex64).tofile(folder / "y.cf32")
        reception = otfs.receive(
            *(folder / "y.cf32", burst.metadata, folder),
            receiver="linear",
            sample_rate=RATE,
            graph_mode=MODE,
            verbose=False,
        )
        yield len(reception.lost) / burst.num_frames


def needed(rates):
    return np.interp(-np.log(TARGET), -np.log(np.maximum(rates, 1e-9)), SNR_DB)


plt.figure(figsize=(5.5, 4), layout="constrained")
for i, waveform in enumerate(WAVEFORMS):
    link = SCENARIO.link(f"{waveform}-linear")
    results = otfs.sweep(
        links={"linear": link},
        snr_db=SNR_DB,
        max_frames=NUM_BYTES // 30,
        target_block_errors=NUM_BYTES,
        graph_mode=MODE,
    )
    simulated = [point.bler for point in results.points]
    with tempfile.TemporaryDirectory() as folder:
        recorded = list(recorded_rates(link, Path(folder)))
    print(f"{waveform}: {needed(recorded):.2f} dB recorded, {needed(simulated):.2f} dB simulated")
    plt.semilogy(SNR_DB, recorded, f"C{i}o-", label=f"{waveform.upper()}, from the recording")
    plt.semilogy(SNR_DB, simulated, f"C{i}x--", label=f"{waveform.upper()}, sweep")
plt.gca().set(xlabel="SNR (dB)", ylabel="BLER")
plt.grid(alpha=0.3)
plt.legend()
args.out.mkdir(parents=True, exist_ok=True)
plt.savefig(args.out / "recording.png", dpi=100)
