"""What must hold in any scenario, on drawn ones."""

import numpy as np
import pytest

import otfs_sionna as otfs

LEVELS, FRAMES = (15, 30, 45, 70), 60
FRONT_ENDS = [
    {},
    {"rx_iq_amplitude_db": 1, "rx_iq_phase_deg": 5, "dc_offset_db": -10, "adc_bits": 10},
    {"backoff_db": 14},
    {"rolloff": 0.3, "fractional_timing": True, "clock_ppm": 20},
    {"tx_phase_noise": 0.2},
]


def drawn(seed):
    """The waveforms, front ends and constellations take turns, so that each occurs."""
    rng, bits = np.random.default_rng(seed), (2, 4, 6, 8, 10, 1)[seed % 6]
    scenario = otfs.Scenario(
        int(rng.choice([48, 64])),
        8,
        num_bits_per_symbol=bits,
        pilot=rng.choice(["pcp", "impulse"] + ["superimposed"] * (bits <= 2)).item(),
        channel=rng.choice(["EPA", "EVA", "TDL-C"]).item(),
        max_doppler=rng.uniform(0, 2000 / bits),
        # No receiver can follow an oscillator whose steps pass from one point to the next.
        phase_noise=rng.choice([0, 400 / 4**bits]),
        precision=rng.choice(["single", "double"]).item(),
        **FRONT_ENDS[(seed + seed // 5) % 5],
    )
    waveform = ("otfs", "ofdm", "afdm", "ocdm", "otsm")[seed % 5]
    is_wide = waveform == "ocdm" or (waveform == "afdm" and not scenario.is_plain)
    return scenario.replace(
        pilot="superimposed" if is_wide and bits <= 2 else scenario.pilot
    ), waveform


def error_rates(link):
    """At each level, on the same channels: the BER and three standard errors."""
    rates = []
    for snr_db in LEVELS:
        otfs.set_seed(0)
        b, b_hat = link(FRAMES, snr_db + link.ebno_minus_snr_db)
        rates.append(np.mean(b != b_hat, (1, 2, 3)))
    return np.mean(rates, 1), 3 * np.std(rates, 1) / FRAMES**0.5 + 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(15))
def test_less_noise_and_true_csi_never_hurt(seed):
    scenario, waveform = drawn(seed)
    names = "linear", "iterative", "perfect"
    rates = {name: error_rates(scenario.link(f"{waveform}-{name}")) for name in names}
    print(waveform, scenario, {name: x[0] for name, x in rates.items()})
    perfect, its_margin = rates["perfect"]
    for name, (rate, margin) in rates.items():
        assert np.all(np.diff(rate) <= np.hypot(margin[1:], margin[:-1])), name
        assert np.all(perfect <= rate + np.hypot(margin, its_margin)), name
    rate, margin = rates["iterative"]
    assert perfect[-1] > 0 or rate[-1] <= 1e-3 + margin[-1]
