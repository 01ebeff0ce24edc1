"""What can be chosen by name, in Python and in the command. Nothing here imports TensorFlow."""

from typing import NamedTuple


class Recipe(NamedTuple):
    """The arguments of the link behind a receiver's name."""

    method: str
    detector: str | None
    perfect_csi: bool = False


RECEIVERS = {
    "paper": Recipe("paper", "mmse"),
    "paper-lsmr": Recipe("paper", "lsmr"),
    "linear": Recipe("linear", "mmse"),
    "linear-lsmr": Recipe("linear", "lsmr"),
    "linear-ep": Recipe("linear", "ep"),
    "linear-mp": Recipe("linear", "mp"),
    "linear-mrc": Recipe("linear", "mrc"),
    "threshold": Recipe("threshold", "mmse"),
    "threshold-mp": Recipe("threshold", "mp"),
    "threshold-mrc": Recipe("threshold", "mrc"),
    "iterative": Recipe("iterative", "ep"),
    "turbo": Recipe("iterative", "turbo"),
    "perfect": Recipe("iterative", "ep", perfect_csi=True),
    "perfect-mmse": Recipe("iterative", "mmse", perfect_csi=True),
    "perfect-lsmr": Recipe("iterative", "lsmr", perfect_csi=True),
    "perfect-mp": Recipe("iterative", "mp", perfect_csi=True),
    "perfect-mrc": Recipe("iterative", "mrc", perfect_csi=True),
    "perfect-turbo": Recipe("iterative", "turbo", perfect_csi=True),
}
#: Those that serve any grid of symbols. The others are published for OTFS.
COMMON_RECEIVERS = {
    name: RECEIVERS[name]
    for name in (
        "linear",
        "linear-ep",
        "iterative",
        "turbo",
        "perfect",
        "perfect-mmse",
        "perfect-turbo",
    )
}
OFDM_RECEIVERS = {
    **{
        name: Recipe(name, None)
        for name in ("lmmse-true-sync", "stock", "linear", "iterative", "turbo")
    },
    "perfect-mmse": Recipe("linear", None, perfect_csi=True),
    "perfect": Recipe("iterative", None, perfect_csi=True),
    "perfect-turbo": Recipe("turbo", None, perfect_csi=True),
}


class Listing(NamedTuple):
    """A waveform's line in the table."""

    module: str  #: in `waveforms`, with its `WAVEFORM`
    receivers: dict[str, Recipe] = COMMON_RECEIVERS


WAVEFORMS = {
    "otfs": Listing("otfs.waveform", RECEIVERS),
    "ofdm": Listing("ofdm.waveform", OFDM_RECEIVERS),
    "afdm": Listing("afdm.waveform"),
    "ocdm": Listing("afdm.ocdm"),
    "otsm": Listing("otsm.waveform"),
}
#: Those that `compare` takes by default, and that a burst can have.
MAIN_WAVEFORMS = ("otfs", "ofdm")
#: Sionna's OFDM receivers, and whether each interpolates by the channel's statistics.
GIVEN_SYNC = {"lmmse-true-sync": True, "stock": False}
RECEIVER_CLASSES = ("linear", "iterative", "turbo")
SLOT_FORMATS = ("slot", "nr")
OFDM_FORMATS = ("comb", "spread", *SLOT_FORMATS)
CONSTELLATIONS = ("qam", "psk", "pam")
STANDARD_MODELS = (
    *(f"{f}-{letter}" for f in ("TDL", "CDL") for letter in "ABCDE"),
    "UMi",
    "UMa",
    "RMa",
)
GRAPH_MODES = ("xla", "graph", "eager")
METRICS = ("ber", "bler")
GUARDS = ("rcp", "cp", "zp", "rzp")
PILOTS = ("pcp", "impulse", "superimposed")
DOPPLER_SPECTRA = ("single", "classical")
CHANNELS = ("AWGN", "EPA", "EVA", "ETU", *STANDARD_MODELS)
FIGURES = ("frame", "metric", "estimation", "ber", "papr", "pilot-power")
SUITES = (
    *("stages", "receivers", "links", "scaling", "wideband", "streams", "waveforms"),
    *("decoder", "engine", "radio"),
)
#: A receiver listens to so many samples of noise, which leaves an image at −42 dB.
CALIBRATION_SAMPLES = 2**13
#: The datatypes that these programs write.
RAW_FORMATS = {"gnuradio": "cf32_le", "rtl_sdr": "cu8", "hackrf": "ci8"}
#: The SigMF datatypes that a burst can be written in.
BURST_DATATYPES = ("cf32_le", "ci16_le", "ci8")

#: The fields of a `Scenario` whose flag is not their own name.
_FLAGS = {
    "num_delay_bins": "delay-bins",
    "num_doppler_bins": "doppler-bins",
    "cyclic_prefix_length": "prefix",
    "num_bits_per_symbol": "bits-per-symbol",
    "num_streams": "streams",
    "num_rx_ant": "rx-antennas",
    "num_rounds": "rounds",
    "num_passes": "passes",
}


def flag_of(field: str) -> str:
    return "--" + _FLAGS.get(field, field.replace("_", "-"))
