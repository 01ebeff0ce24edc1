"""What can be chosen by name, in Python and in the command. Nothing here imports TensorFlow."""

from typing import NamedTuple


class NamedReceiver(NamedTuple):
    """The arguments of the link behind a receiver's name."""

    method: str
    detector: str | None
    perfect_csi: bool = False


RECEIVERS = {
    "paper": NamedReceiver("paper", "mmse"),
    "paper-lsmr": NamedReceiver("paper", "lsmr"),
    "linear": NamedReceiver("linear", "mmse"),
    "linear-lsmr": NamedReceiver("linear", "lsmr"),
    "linear-ep": NamedReceiver("linear", "ep"),
    "linear-mp": NamedReceiver("linear", "mp"),
    "linear-mrc": NamedReceiver("linear", "mrc"),
    "threshold": NamedReceiver("threshold", "mmse"),
    "threshold-mp": NamedReceiver("threshold", "mp"),
    "threshold-mrc": NamedReceiver("threshold", "mrc"),
    "iterative": NamedReceiver("iterative", "ep"),
    "turbo": NamedReceiver("iterative", "turbo"),
    "perfect": NamedReceiver("iterative", "ep", perfect_csi=True),
    "perfect-mmse": NamedReceiver("iterative", "mmse", perfect_csi=True),
    "perfect-lsmr": NamedReceiver("iterative", "lsmr", perfect_csi=True),
    "perfect-mp": NamedReceiver("iterative", "mp", perfect_csi=True),
    "perfect-mrc": NamedReceiver("iterative", "mrc", perfect_csi=True),
    "perfect-turbo": NamedReceiver("iterative", "turbo", perfect_csi=True),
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
        name: NamedReceiver(name, None)
        for name in ("lmmse-true-sync", "stock", "linear", "iterative", "turbo")
    },
    "perfect-mmse": NamedReceiver("linear", None, perfect_csi=True),
    "perfect": NamedReceiver("iterative", None, perfect_csi=True),
    "perfect-turbo": NamedReceiver("turbo", None, perfect_csi=True),
}


class Listing(NamedTuple):
    """A waveform's line in the table."""

    module: str  #: in `waveforms`, with its `WAVEFORM`
    receivers: dict[str, NamedReceiver] = COMMON_RECEIVERS
    #: What names its receivers in a sweep: an argument with an s behind this, and a flag.
    role: str = "receiver"


WAVEFORMS = {
    "otfs": Listing("otfs.waveform", RECEIVERS),
    "ofdm": Listing("ofdm.waveform", OFDM_RECEIVERS, "ofdm_receiver"),
    "afdm": Listing("afdm.waveform"),
    "ocdm": Listing("afdm.ocdm"),
    "otsm": Listing("otsm.waveform"),
}
#: Those that `compare` takes by default.
MAIN_WAVEFORMS = ("otfs", "ofdm")
#: Sionna's OFDM receivers, and whether each interpolates by the channel's statistics.
GIVEN_SYNC = {"lmmse-true-sync": True, "stock": False}
RECEIVER_CLASSES = ("linear", "iterative", "turbo")
RADAR_RECEIVERS = ("cancelling", "cfar")
SLOT_FORMATS = ("slot", "nr", "pusch")
OFDM_FORMATS = ("comb", "spread", *SLOT_FORMATS)
CONSTELLATIONS = ("qam", "psk", "pam")
#: The models of the conformance tests, with their delay spreads.
FIXED_TDLS = {"TDL-A30": 30e-9, "TDL-B100": 100e-9, "TDL-C300": 300e-9}
STANDARD_MODELS = (
    *(f"{f}-{letter}" for f in ("TDL", "CDL") for letter in "ABCDE"),
    *FIXED_TDLS,
    "UMi",
    "UMa",
    "RMa",
)
SNR_PLACES = ("receiver", "transmitter")
GRAPH_MODES = ("xla", "graph", "eager")
METRICS = ("ber", "bler")
GUARDS = ("rcp", "cp", "zp", "rzp")
PILOTS = ("pcp", "impulse", "superimposed")
DOPPLER_SPECTRA = ("single", "classical")
PROFILE_NAMES = ("EPA", "EVA", "ETU")
NTN_MODELS = tuple(f"NTN-TDL-{letter}" for letter in "ABCD")
CHANNELS = ("AWGN", *PROFILE_NAMES, *STANDARD_MODELS, *NTN_MODELS, "HST-SFN")
#: Those that take a delay spread, and those that take a K-factor.
SCALED_MODELS = tuple(name for name in CHANNELS if name[-2] == "-")
DIRECT_MODELS = "TDL-D", "TDL-E", "NTN-TDL-C", "NTN-TDL-D"
MEASURED_ENDINGS = ".npz", ".mat"
#: Between the outermost antennas of the base station, and of the terminal.
CORRELATIONS = {"low": (0.0, 0.0), "medium": (0.3, 0.9), "high": (0.9, 0.9)}
FIGURES = ("frame", "metric", "estimation", "ber", "papr", "pilot-power")
SUITES = (
    *("scenarios", "stages", "receivers", "links", "scaling", "wideband", "streams", "waveforms"),
    *("decoder", "sensing", "engine", "radio"),
)
#: A wait of over so many seconds gets a line that says what is being done.
PATIENCE = 5.0
#: The datatypes that these programs write.
RAW_FORMATS = {"gnuradio": "cf32_le", "rtl_sdr": "cu8", "hackrf": "ci8"}
#: The SigMF datatypes that a burst can be written in.
BURST_DATATYPES = ("cf32_le", "ci16_le", "ci8")
