"""What can be chosen by name, in Python and in the command. Nothing here imports TensorFlow."""

from typing import NamedTuple


class Recipe(NamedTuple):
    """The arguments of the link behind a receiver's name."""

    method: str
    detector: str
    perfect_csi: bool = False


RECEIVERS = {
    "paper": Recipe("paper", "mmse"),
    "paper-lsmr": Recipe("paper", "lsmr"),
    "linear": Recipe("linear", "mmse"),
    "linear-lsmr": Recipe("linear", "lsmr"),
    "linear-ep": Recipe("linear", "ep"),
    "iterative": Recipe("iterative", "ep"),
    "turbo": Recipe("iterative", "turbo"),
    "perfect": Recipe("iterative", "ep", perfect_csi=True),
    "perfect-mmse": Recipe("iterative", "mmse", perfect_csi=True),
    "perfect-lsmr": Recipe("iterative", "lsmr", perfect_csi=True),
    "perfect-turbo": Recipe("iterative", "turbo", perfect_csi=True),
}
#: For OFDM: the link's method, and whether it has perfect CSI.
OFDM_RECEIVERS = {
    "lmmse-true-sync": ("lmmse-true-sync", False),
    "stock": ("stock", False),
    "linear": ("linear", False),
    "iterative": ("iterative", False),
    "turbo": ("turbo", False),
    "perfect-mmse": ("linear", True),
    "perfect": ("iterative", True),
    "perfect-turbo": ("turbo", True),
}
OFDM_FORMATS = ("comb", "spread", "slot")
WAVEFORMS = ("otfs", "ofdm")
CONSTELLATIONS = ("qam", "psk", "pam")
STANDARD_MODELS = (
    *(f"{f}-{letter}" for f in ("TDL", "CDL") for letter in "ABCDE"),
    "UMi",
    "UMa",
    "RMa",
)
GUARDS = ("rcp", "cp", "zp", "rzp")
PILOTS = ("pcp", "impulse", "superimposed")
DOPPLER_SPECTRA = ("single", "classical")
CHANNELS = ("AWGN", "EPA", "EVA", "ETU", *STANDARD_MODELS)
FIGURES = ("frame", "metric", "estimation", "ber", "papr", "pilot-power")
SUITES = ("stages", "receivers", "links", "scaling")
