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
WAVEFORMS = ("otfs", "ofdm")
CONSTELLATIONS = ("qam", "psk", "pam")
STANDARD_MODELS = tuple(f"{family}-{letter}" for family in ("TDL", "CDL") for letter in "ABCDE")
CHANNELS = ("AWGN", "EPA", "EVA", "ETU", *STANDARD_MODELS)
FIGURES = ("frame", "metric", "estimation", "ber", "papr", "pilot-power")
SUITES = ("stages", "receivers", "links", "scaling")
