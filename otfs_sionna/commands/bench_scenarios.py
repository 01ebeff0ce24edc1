"""Coded links as papers have them, each held against the default frame with its receiver."""

from typing import Any, NamedTuple

from ..scenario.scenario import Scenario

CODED = Scenario(coderate=0.5, pilot_power_db=None)


class Row(NamedTuple):
    scenario: Scenario
    snr_db: float  #: near a BLER of 0.01, since the decoder's work and the rounds depend on it
    receiver: str = "linear"


def _frame(rows: int, columns: int, channel: str, spacing: float = 30e3, **more: Any) -> Scenario:
    """With a quiet oscillator, and the 815 Hz of the papers on Zak-OTFS."""
    fields = {"subcarrier_spacing": spacing, "max_doppler": 815, "phase_noise": 50} | more
    return CODED.replace(num_delay_bins=rows, num_doppler_bins=columns, channel=channel, **fields)


def _dense(bits: int) -> Scenario:
    return CODED.replace(num_bits_per_symbol=bits, phase_noise=10)


#: The default frame, by receiver and bits a symbol. Dense constellations need a quiet oscillator.
DEFAULTS = {
    "32 x 16, linear": Row(CODED, 12),
    "32 x 16, perfect CSI": Row(CODED, 10.5, "perfect-mmse"),
    "32 x 16, iterative": Row(CODED, 11.5, "iterative"),
    "32 x 16, 16-QAM": Row(_dense(4), 19),
    "32 x 16, 64-QAM": Row(_dense(6), 24),
    "32 x 16, 256-QAM": Row(_dense(8), 30),
}
OTHERS = {
    "31 x 37, EVA, exact delays": Row(_frame(31, 37, "EVA", exact_delays=True), 11),
    "31 x 37, TDL-C": Row(_frame(31, 37, "TDL-C"), 10),
    "31 x 37, TDL-C, iterative": Row(_frame(31, 37, "TDL-C"), 9.5, "iterative"),
    "31 x 37, TDL-C, superimposed": Row(_frame(31, 37, "TDL-C", pilot="superimposed"), 12),
    "31 x 37, TDL-C, no pilot": Row(_frame(31, 37, "TDL-C"), 9, "no pilot"),
    "17 x 19, TDL-C": Row(_frame(17, 19, "TDL-C"), 13),
    "61 x 13, TDL-C": Row(_frame(61, 13, "TDL-C"), 13),
    "12 x 7, EPA": Row(_frame(12, 7, "EPA", 15e3, pilot_length=2), 16),
    "32 x 16, TDL-A": Row(CODED.replace(channel="TDL-A"), 10),
    "32 x 16, a prefix a block": Row(CODED.replace(guard="cp"), 12),
    "32 x 16, zero rows, impulse": Row(CODED.replace(guard="zp", pilot="impulse"), 12),
    "32 x 16, zero tail, no pilot": Row(CODED.replace(guard="rzp"), 10, "no pilot"),
    "128 x 32, ETU": Row(_frame(128, 32, "ETU", 15e3), 9),
    "600 x 14, TDL-C, 16-QAM": Row(_frame(600, 14, "TDL-C", 15e3, num_bits_per_symbol=4), 14),
}


def default_of(row: Row) -> str:
    def kind(x: Row) -> tuple[str, int]:
        return x.receiver.replace("no pilot", "perfect-mmse"), x.scenario.num_bits_per_symbol

    return next(name for name, default in DEFAULTS.items() if kind(default) == kind(row))
