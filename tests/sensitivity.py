"""Halves and doubles each constant that sets a receiver's error rate, and prints the change.

Run it as `python tests/sensitivity.py`, for all constants, or with some of their names. For a
share near 1 it works on the distance from 1. A case has 16 to 250 frames, so a few per cent may be
chance; 25 % is worth about 0.5 dB. The cases lie at moderate SNRs, and show nothing of floors.
"""

import logging
import sys
from importlib import import_module
from unittest.mock import patch

from support import link_ber

import otfs_sionna as otfs

PAPER = otfs.Scenario(pilot_power_db=None, num_bits_per_symbol=4)
STRONG = PAPER.replace(pilot_power_db=30)
LONG = PAPER.replace(num_delay_bins=128, channel="TDL-C", subcarrier_spacing=60e3, phase_noise=50)
#: A scenario, its receiver, the SNR in dB, and the frames.
CASES = {
    "paper": (PAPER, "iterative", 24, 250),
    "linear": (PAPER.replace(num_bits_per_symbol=2), "linear", 18, 250),
    "fractional": (PAPER.replace(channel="TDL-C", num_bits_per_symbol=2), "linear", 18, 100),
    "long": (LONG, "iterative", 18, 16),
    "superimposed": (LONG.replace(pilot="superimposed", pilot_share=0.2), "iterative", 20, 16),
    "strong pilot": (STRONG, "iterative", 30, 250),
    "image": (STRONG.replace(phase_noise=0, iq_amplitude_db=4, iq_phase_deg=10), "linear", 24, 250),
    "wrong prior": (PAPER.replace(prior_doppler=1500, phase_noise=0), "linear", 35, 250),
    "timing": (STRONG.replace(channel="TDL-C", phase_noise=0), "linear", 50, 100),
    "ofdm": (PAPER.replace(ofdm=(32, 2, 4)), "ofdm-iterative", 24, 250),
}
CONSTANTS = {
    "receiver.model.prior": {
        "linear": "IMAGE_VARIANCE DECAY_DB",
        "fractional": "SPARE_POWER FREE_POWER SPARE_TAPS",
    },
    "receiver.sync.likelihood": {"timing": "MODEL_ERROR"},
    "receiver.estimation.pilot_samples": {"fractional": "MIN_PILOT_SHARE"},
    "receiver.model.basis": {"linear": "PHASE_NOISE_LEFT_OUT"},
    "receiver.estimation.fit_linear": {
        "image": "IMAGE_ROUNDS",
        "wrong prior": "RESIDUAL_MARGIN",
    },
    "receiver.estimation.tracker": {
        "paper": "PHASE_NOISE_SHARE SPARE_BINS TOLERANCE LEAST_NOISE CONJUGATE_GRADIENT_STEPS",
        "long": "PRIOR_SHARE",
    },
    "receiver.estimation.tracker_hessian": {"paper": "SEGMENTS_PER_VECTOR EXTRA_COSINES"},
    "receiver.estimation.expansion_blocks": {"long": "LEFT_OUT"},
    "receiver.iteration.rounds": {"strong pilot": "PILOT_STEPS"},
    "receiver.detection.by_block": {"long": "TOLERANCE"},
    "receiver.detection.denoiser": {
        "paper": "DAMPING MAX_VARIANCE_RATIO",
        "long": "POOLED_DAMPING",
        "superimposed": "FULL_DOUBT LEAST_LEFT",
    },
    "waveforms.ofdm.estimator": {"ofdm": "LEAST_INTERFERENCE"},
    "waveforms.ofdm.propagation": {"ofdm": "ERROR_PENALTY MAX_SHARE MAX_SHARE_SLOPE DAMPING"},
}
#: These are shares under 1, so their distance from 1 is halved and doubled.
NEAR_ONE = ("DAMPING", "POOLED_DAMPING", "MAX_VARIANCE_RATIO")


def ber(case):
    import_module("otfs_sionna.waveforms.ofdm.receiver")._shared_fit.cache_clear()
    scenario, receiver, snr_db, frames = CASES[case]
    return link_ber(scenario.link(receiver), frames, snr_db)


def ber_with(case, name, old, new):
    """Each module that has imported the constant gets the new value."""
    modules = [m for key, m in sys.modules.items() if key.startswith("otfs_sionna.")]
    patches = [patch.object(m, name, new) for m in modules if getattr(m, name, None) is old]
    for one in patches:
        one.start()
    try:
        return ber(case)
    finally:
        patch.stopall()


if __name__ == "__main__":
    logging.getLogger("tensorflow").setLevel(logging.ERROR)  # each link is traced, on purpose
    usual = {}
    for module, cases in CONSTANTS.items():
        for case, name in ((case, name) for case, names in cases.items() for name in names.split()):
            if sys.argv[1:] and name not in sys.argv:
                continue
            old = getattr(import_module(f"otfs_sionna.{module}"), name)
            usual[case] = usual.get(case) or ber(case)
            values = (
                [1 - (1 - old) * f for f in (2, 0.5)] if name in NEAR_ONE else [old / 2, old * 2]
            )
            changes = [
                f"{new:.3g}: {100 * (ber_with(case, name, old, new) / usual[case] - 1):+z.0f} %"
                for new in map(type(old), values)
            ]
            row = f"`{name}`", f"`{module.split('.')[-1]}`", f"{old:g}", case, *changes
            print("|", " | ".join(row), "|", flush=True)
