"""What has changed since a record was written: the scenario's fields, and a study's numbers."""

from collections.abc import Collection
from typing import Any

from ...scenario.scenario import Scenario

#: It rises with a fix that changes numbers which no probe covers, such as a search's.
REVISION = 5
#: For each field that the first records lack, the value that held before there was such a field.
#: A default may change, but these never do.
ABSENT_FIELDS = {
    **{"constellation": "qam", "doppler_spectrum": "single", "normalize_channel": False},
    **{"guard": "rcp", "pilot": "pcp", "doppler_guard": None, "pilot_share": 0.3, "num_streams": 1},
    **{"backoff_db": None, "ofdm_format": "comb", "slot_pilots": 2, "subcarrier_spacing": None},
    **{"speed": None, "num_passes": 3, "extra_effort": False, "rx_iq_amplitude_db": 0.0},
    **{"rx_iq_phase_deg": 0.0, "dc_offset_db": None, "adc_bits": None, "adc_backoff_db": None},
    **{"clock_ppm": 0.0, "rolloff": None, "fractional_timing": False, "calibration_samples": 8192},
    **{"resource_blocks": None, "tx_phase_noise": 0.0, "snr_at": "receiver"},
    **{"amplifier": None, "cfo_rate": 0.0, "k_factor_db": None, "correlation": "low"},
    **{"max_cfo_hz": None, "cancel_distortion": False, "iq_skew": 0.0},
}


def scenario_of(fields: dict[str, Any] | None) -> Scenario | None:
    return None if fields is None else Scenario.from_record(ABSENT_FIELDS | fields)


def changed_since(revision: int, scenario: Scenario | None, curves: Collection[str]) -> str | None:
    """Why this scenario's error rates are no longer those of that revision, if they are not."""
    has_reference = any(" perfect" in label for label in curves)
    if revision < 3 and has_reference and scenario and scenario.backoff_db is not None:
        return "a perfect-CSI reference now knows what an amplifier makes of the pilot"
    if revision >= 3 or scenario is None:
        return None

    if str(scenario.channel).startswith("CDL") and (scenario.max_doppler or revision < 2):
        return "a CDL now takes its Doppler from a terminal that moves on the ground"
    if scenario.pilot == "superimposed":
        return "the receivers now make better use of a superimposed pilot"
    is_tracked = any(" iterative" in label or " turbo" in label for label in curves)
    if scenario.pilot == "impulse" and scenario.doppler_guard is not None and is_tracked:
        return "the iterative receiver now makes better use of a pilot with a partial guard"
    from ...receiver.model.channel import is_long  # late, as it loads TensorFlow

    prior = scenario.prior()
    if revision < 2 and prior.l_min < 0:
        return "the taps, the default frame and the receiver's prior now follow the real delays"
    has_timing = any(not x.startswith("ofdm ") and " perfect" not in x for x in curves)
    if (revision < 2 or has_timing) and is_long(scenario.grid(), prior.num_taps):
        return "on a channel this long, the receiver now finds the timing in another way"
    return None


def search_changed_since(revision: int, *_: object) -> str | None:
    """The same for a crossing, whose search goes by the very frames."""
    return None if revision >= 3 else "this one draws other frames and searches another way"


def tuning_changed_since(revision: int, *_: object) -> str | None:
    return None if revision >= 5 else "this one tunes the frames in another way"


def measuring_changed_since(
    revision: int, scenario: Scenario | None, curves: Collection[str]
) -> str | None:
    """The same for throughput and sensing, whose links have no probe."""
    has_ofdm = any(name.startswith("ofdm ") for name in curves)
    if revision < 5 and has_ofdm and scenario and not scenario.ofdm:
        return "OFDM's 5G slot and its own choice of frame have changed"
    return None
