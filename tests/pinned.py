"""Seeded links of every waveform, receiver and impairment, whose outputs are pinned.

`python tests/pinned.py NAME...` pins today's outputs of those cases, after a change that is meant
to move their numbers.
"""

import sys
from pathlib import Path

import numpy as np
from sionna.phy.utils import complex_normal

import otfs_sionna as otfs

PINNED = Path(__file__).with_suffix(".npz")
SMALL = otfs.Scenario(16, 4, pilot_length=3, pilot_power_db=None, num_rounds=2, num_passes=1)
CODED = SMALL.replace(coderate=0.5, ofdm=(16, 2, 4))
RADIO = {"rx_iq_amplitude_db": 1, "dc_offset_db": -20, "adc_bits": 8, "clock_ppm": 20}
LONG = otfs.Scenario(64, 4, channel="TDL-C", pilot_power_db=None, phase_noise=50, num_rounds=2)


def jitter(x):
    return x + complex_normal(x.shape, 1e-3)


#: A scenario, a receiver, and further arguments of the link.
CASES = {
    **{name: (CODED, name, {}) for name in ("linear", "iterative", "turbo", "perfect")},
    "paper": (otfs.Scenario(), "paper", {}),
    "threshold": (SMALL.replace(pilot="impulse", guard="zp"), "threshold-mrc", {}),
    **{
        f"{waveform}-{name}": (CODED.replace(pilot="superimposed"), f"{waveform}-{name}", {})
        for waveform, name in [("afdm", "iterative"), ("ocdm", "linear"), ("otsm", "perfect-turbo")]
    },
    **{
        f"ofdm-{name}": (CODED, f"ofdm-{name}", {})
        for name in ("lmmse-true-sync", "stock", "linear", "iterative", "turbo", "perfect")
    },
    "ofdm, chosen": (SMALL.replace(coderate=0.5, equal_efficiency=True), "ofdm-linear", {}),
    "nr": (otfs.Scenario(32, 14, ofdm_format="nr", phase_noise=10), "ofdm", {}),
    "radio": (SMALL.replace(**RADIO), "linear", {}),
    "radio, perfect": (SMALL.replace(backoff_db=3, **RADIO), "perfect-mmse", {}),
    "amplifier": (SMALL.replace(backoff_db=3, guard="cp"), "linear", {}),
    "pulses": (LONG.replace(rolloff=0.25, fractional_timing=True), "perfect-mmse", {}),
    "long": (LONG.replace(sample_rate=7.68e6, num_delay_bins=128), "iterative", {}),
    "spectrum": (SMALL.replace(phase_noise="tr38803", precision="double"), "linear", {}),
    "streams": (SMALL.replace(pilot_length=6, num_streams=2, num_rx_ant=2), "perfect", {}),
    "own": (SMALL, "linear", {"transmit_impairments": jitter, "receive_impairments": jitter}),
}
FRAMES, KEPT = 6, 24


def outputs(name):
    """The first samples and LLRs of each frame, and the errors in a study's first batch."""
    scenario, receiver, parts = CASES[name]
    link = scenario.link(receiver, **parts)
    level = 3 + link.ebno_minus_snr_db
    otfs.set_seed(7)
    found = {"y": link.transmit(FRAMES, 0.1)[1][:, 0, 0, 20 : 20 + KEPT]}
    if "turbo" not in receiver:
        found["llr"] = link.soft(FRAMES, level + 7)[1][:, 0, 0, :KEPT]
    run = {"max_frames": FRAMES, "graph_mode": "eager", "verbose": False}
    (point,) = otfs.sweep(links={"link": link}, ebno_db=level, **run).points
    found["errors"] = [point.bit_errors, point.num_bits]
    return {f"{name}: {key}": np.asarray(value) for key, value in found.items()}


if __name__ == "__main__":
    pinned = dict(np.load(PINNED)) if PINNED.exists() else {}
    for case in sys.argv[1:] or CASES:
        pinned |= outputs(case)
    np.savez_compressed(PINNED, **pinned)
