"""The command's flags. Nothing here imports TensorFlow, so `--help` answers at once."""

import argparse
import importlib
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from . import __version__
from .core import cache
from .core.names import (
    BURST_DATATYPES,
    CHANNELS,
    CONSTELLATIONS,
    DOPPLER_SPECTRA,
    FIGURES,
    GRAPH_MODES,
    GUARDS,
    MAIN_WAVEFORMS,
    METRICS,
    OFDM_FORMATS,
    OFDM_RECEIVERS,
    PILOTS,
    RAW_FORMATS,
    RECEIVER_CLASSES,
    RECEIVERS,
    SUITES,
    WAVEFORMS,
    flag_of,
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}\n")


def _number_or(word: str, meaning: Any) -> Any:
    def parse(text: str) -> Any:
        try:
            return meaning if text == word else float(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} must be a number or {word!r}") from None

    return parse


def _rate(text: str) -> float:
    top, _, bottom = text.partition("/")
    try:
        return float(top) / float(bottom or 1)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{text!r} must be a number such as 0.5 or 1/2") from None


#: `Scenario` field, type, help. A flag that is not given leaves the field at its default.
SCENARIO_FLAGS: tuple[tuple[str, Any, str], ...] = (
    ("num_delay_bins", int, "M (32)"),
    ("num_doppler_bins", int, "N (16)"),
    ("sample_rate", float, "in Hz (960e3)"),
    ("subcarrier_spacing", float, "in Hz, in place of the sample rate"),
    (
        "cyclic_prefix_length",
        int,
        "the guard's length in samples (9, or what the channel needs)",
    ),
    ("pilot_length", int, "(7, or what the channel needs)"),
    ("pilot_power_db", _number_or("auto", None), "(30); auto is 10 log10 N"),
    ("doppler_guard", int, "of the impulse pilot (whole rows); AFDM's Doppler in bins"),
    ("pilot_share", float, "of the energy, for the superimposed pilot (0.3)"),
    ("num_bits_per_symbol", int, "(2)"),
    ("coderate", _rate, "of the 5G LDPC code (no code)"),
    ("delay_spread", float, "of TDL and CDL, in seconds (300e-9)"),
    ("max_doppler", float, "in Hz (2700)"),
    ("speed", float, "in km/h, in place of the Doppler"),
    ("carrier_frequency", float, "in Hz (5.9e9)"),
    ("num_streams", int, "each with a transmit antenna (1)"),
    ("num_rx_ant", int, "(1)"),
    ("iq_amplitude_db", float, "the largest amplitude imbalance (2)"),
    ("iq_phase_deg", float, "the largest phase imbalance (5)"),
    ("max_timing_offset", int, "in samples (M - 1)"),
    ("max_cfo", float, "in Doppler bins (0.5)"),
    ("phase_noise", _number_or("tr38803", "tr38803"), "in Hz (400), or tr38803"),
    ("backoff_db", float, "of a power amplifier (none)"),
    ("rx_iq_amplitude_db", float, "the receiver's amplitude imbalance (0)"),
    ("rx_iq_phase_deg", float, "the receiver's phase imbalance (0)"),
    ("dc_offset_db", float, "over the mean received power (none)"),
    ("calibration_samples", int, "of noise, to estimate those three from (8192)"),
    ("adc_bits", int, "of the receiver's converters (none)"),
    ("adc_backoff_db", float, "their full scale over the rms signal (the best)"),
    ("clock_ppm", float, "by which the receiver's clock is faster (0)"),
    ("rolloff", float, "of root-raised-cosine filters (none; in a burst 0.25)"),
    ("prior_doppler", float, "what the receiver assumes (the true one)"),
    ("prior_phase_noise", float, "what it assumes (the true one)"),
    ("num_rounds", int, "of the iterative receivers (6)"),
    ("num_passes", int, "of the turbo receivers, each with half as many rounds (3)"),
    ("slot_pilots", int, "pilot symbols of the 5G slot (2)"),
    ("resource_blocks", int, "of the slot of --ofdm-format nr (90 %% of the band)"),
)
#: Flag, which is also the field, and its choices. The first is the default.
NAMED_FLAGS = {
    "guard": GUARDS,
    "pilot": PILOTS,
    "constellation": CONSTELLATIONS,
    "doppler-spectrum": DOPPLER_SPECTRA,
    "ofdm-format": OFDM_FORMATS,
    "precision": ("single", "double"),
}


def _channel(text: str) -> str:
    return {name.upper(): name for name in CHANNELS}.get(text.upper(), text)


def _add_scenario(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("scenario (the defaults are the paper's)").add_argument
    for field, kind, text in SCENARIO_FLAGS:
        add(flag_of(field), dest=field, type=kind, metavar="N" if kind is int else "X", help=text)
    for flag, choices in NAMED_FLAGS.items():
        add(f"--{flag}", type=str.lower, choices=choices, help=f"({choices[0]})")
    add(
        "--channel",
        type=_channel,
        choices=CHANNELS,
        metavar="NAME",
        help=", ".join(CHANNELS) + " (EVA)",
    )
    add("--exact-delays", action="store_true", help="do not round the delays of EPA, EVA and ETU")
    add("--fractional-timing", action="store_true", help="a timing offset that is no whole sample")
    add("--normalize-channel", action="store_true", help="scale each frame's channel to unit power")
    fields = "FFT size, prefix [, pilot spacing, interval, power in dB, guard] (the best is chosen)"
    add("--ofdm", type=float, nargs="+", metavar="X", help=fields)
    add("--extra-effort", action="store_true", help="of turbo, on the frames that still fail")
    add("--equal-efficiency", action="store_true", help="give the others the bit/s/Hz of OTFS")


class _Vary(argparse.Action):
    """`--vary phase-noise 0 3000` or `--vary phase_noise=0,3000`, parsed as by the field's flag."""

    def __call__(self, parser: Any, namespace: Any, words: Any, *_: Any) -> None:
        name, *values = " ".join(words).replace("=", " ").replace(",", " ").split() or [""]
        scenario = _Parser(prog=parser.prog, allow_abbrev=False)
        _add_scenario(scenario)
        field = name.replace("-", "_")
        for flag in scenario._actions[1:]:
            if flag.dest == field or f"--{field.replace('_', '-')}" in flag.option_strings:
                break
        else:
            parser.error(
                f"--vary {name} is no field of the scenario: use a flag's name, such as phase-noise"
            )
        if not values:
            parser.error(f"--vary {name} has no values: list them behind it")

        def parse(text: str) -> Any:
            if flag.nargs != 0:
                return getattr(scenario.parse_args([f"{flag.option_strings[0]}={text}"]), flag.dest)
            if text.lower() not in ("true", "false"):
                parser.error(f"--vary {name} {text} must be true or false")
            return text.lower() == "true"

        namespace.vary = getattr(namespace, "vary", {}) | {flag.dest: list(map(parse, values))}


def _add_workers(add: Any) -> None:
    add("--workers", type=int, metavar="N", help="threads (one for each core, within the memory)")
    add("--cluster", metavar="ADDRESS", help="of a Dask scheduler, to run on its workers")


def _add_running(add: Any) -> None:
    add("--screen", action="store_true", help="simulate mostly bad channels, for rare errors")
    add("--graph-mode", choices=GRAPH_MODES, help="(xla)")
    _add_workers(add)


def _add_compare(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("comparison").add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add("--waveform", dest="waveforms", choices=WAVEFORMS, help="(otfs ofdm)", **several)
    add("--efficiency", type=float, metavar="X", help="in bit/s/Hz (0.84)")
    add(
        "--receiver-class",
        dest="receiver_classes",
        choices=RECEIVER_CLASSES,
        help="(linear iterative)",
        **several,
    )
    add("--target-bler", dest="targets", type=float, metavar="X", help="(0.1 0.01)", **several)
    add("--out", metavar="DIR", help="the same command resumes there (results/compare-<checksum>)")
    add("--seed", type=int, help="(1)")
    add("--block-errors", type=int, metavar="N", help="sets the effort and the interval (100)")
    add("--shortlist", type=int, metavar="N", help="frames of each waveform that race at first (3)")
    _add_running(add)
    _add_scenario(parser)


def _add_ber(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("curves").add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    names = f"from {', '.join(RECEIVERS)} (paper, linear, iterative and perfect)"
    add("--receiver", dest="receivers", choices=RECEIVERS, metavar="NAME", help=names, **several)
    names = f"from {', '.join(OFDM_RECEIVERS)} (the first)"
    add(
        "--ofdm-receiver",
        dest="ofdm_receivers",
        choices=OFDM_RECEIVERS,
        metavar="NAME",
        help=names,
        **several,
    )
    add("--waveform", dest="waveforms", choices=WAVEFORMS, help="(otfs)", **several)
    text = "a curve for each value of a scenario's flag, as in --vary phase-noise 0 3000"
    add("--vary", nargs="+", action=_Vary, metavar=("FIELD", "VALUE"), help=text)
    add = parser.add_mutually_exclusive_group().add_argument
    add("--snr-db", type=float, metavar="DB", help="of a data symbol (0 to 30 by 5)", **several)
    add("--ebno-db", type=float, metavar="DB", help="with pilot and prefix counted", **several)

    _add_scenario(parser)
    add = parser.add_argument_group("run").add_argument
    add("--out", metavar="DIR", help="the same command resumes there (results/ber-<checksum>)")
    add("--seed", type=int, help="(1)")
    add("--target-bit-errors", type=int, metavar="N", help="a point ends at this many (200)")
    add("--target-block-errors", type=int, metavar="N", help="and this many bad frames (100)")
    add("--max-frames", type=int, metavar="N", help="or at this many frames (10000)")
    add("--stop-below", type=float, metavar="X", help="a curve ends once it is shown under this")
    add("--stop-metric", choices=METRICS, help="for that (with a code bler, else ber)")
    add("--batch-size", type=int, metavar="N", help="(what fits in memory)")
    _add_running(add)
    add("--devices", type=int, metavar="N", help="replicas: GPUs, or else logical CPUs (1)")


def _add_transmit(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "payload",
        metavar="FILE",
        help="to send; with --coderate 1/2 and a fitting pilot by default",
    )
    add("--out", required=True, metavar="NAME", help="writes NAME.sigmf-data and NAME.sigmf-meta")
    add("--waveform", choices=MAIN_WAVEFORMS, help="(otfs)")
    add("--oversampling", type=int, metavar="N", help="samples a symbol in the file (4)")
    add("--datatype", choices=BURST_DATATYPES, help="ci8 for hackrf_transfer (cf32_le)")
    _add_scenario(parser)


def _add_receive(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("recording", metavar="RECORDING", help="SigMF, two-channel WAV, or raw samples")
    add("--sent", required=True, metavar="FILE", help="the .sigmf-meta file that transmit wrote")
    add("--out", required=True, metavar="DIR", help="for payload.bin, frames.csv and reception.png")
    add("--receiver", choices=RECEIVER_CLASSES, help="(turbo; without a code iterative)")
    names = f"of raw samples: {', '.join(RAW_FORMATS)}, or SigMF's, such as ci16_le"
    add("--datatype", metavar="NAME", help=names)
    for flag, text in {
        "--sample-rate": "of the recording, if it states none",
        "--center-frequency": "to which the recorder was tuned, if it states none",
        "--max-cfo-hz": "how far the burst is sought (a quarter of the symbol rate)",
        "--prior-doppler": "what the receiver assumes (what the burst was made for)",
        "--prior-phase-noise": "likewise",
    }.items():
        add(flag, type=float, metavar="HZ", help=text)
    add("--graph-mode", choices=GRAPH_MODES, help="(xla for a long recording, else graph)")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="otfs-sionna", description="Simulates OTFS links with RF impairments.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        # No abbreviations: a flag that is added later must not break a script.
        options: dict[str, Any] = {"argument_default": argparse.SUPPRESS, "allow_abbrev": False}
        return commands.add_parser(name, help=text, description=text, **options)

    _add_ber(command("ber", "simulate BER and BLER curves"))

    _add_compare(command("compare", "tune waveforms alike, and find the Eb/N0 that each needs"))

    _add_transmit(command("transmit", "turn a file into a burst of frames, for a radio to send"))
    _add_receive(command("receive", "get the file back from a recording of such a burst"))

    add = command("plot", "draw the curves of several result folders in one figure").add_argument
    add("folders", nargs="+", metavar="DIR")
    add("--out", required=True, metavar="FILE", help="ending in .png, .pdf or .svg")
    add("--label", dest="labels", nargs="+", metavar="TEXT", help="one a folder (their names)")
    add("--metric", dest="metrics", nargs="+", choices=METRICS, help="(with a code, both)")
    add("--x", metavar="AXIS", help="snr_db, ebno_db or a varied field (the one that was swept)")

    add = command("paper", "draw the paper's figures, with its receiver beside ours").add_argument
    add("--figure", dest="figures", nargs="+", action="extend", choices=FIGURES, help="(all)")
    add("--out", metavar="DIR", help="the same command resumes there (results/paper)")
    add("--max-frames", type=int, metavar="N", help="for an error rate; others take a fifth (5000)")
    add("--seed", type=int, help="(1)")
    _add_workers(add)

    add = command(
        "bench", "measure speed, compile time and memory against the baselines"
    ).add_argument
    add("--suite", dest="suites", nargs="+", action="extend", choices=SUITES, help="(all)")
    add("--mode", dest="modes", nargs="+", action="extend", choices=("graph", "xla"), help="(both)")
    add("--seconds", type=float, metavar="X", help="of timing for each case (3)")
    add("--out", metavar="DIR", help="also save the numbers there, as bench.json")
    return parser


@contextmanager
def _quiet_start() -> Iterator[None]:
    """Hides what TensorFlow's native code prints while it loads, which no setting turns off."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    sys.stderr.flush()
    terminal = os.dup(2)
    with tempfile.TemporaryFile() as sink:
        os.dup2(sink.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(terminal, 2)
            os.close(terminal)


def main(argv: Sequence[str] | None = None) -> int:
    options = vars(build_parser().parse_args(argv))
    warnings.formatwarning = lambda message, *_, **__: f"otfs-sionna: warning: {message}\n"
    try:
        simulates = options["command"] != "plot"
        if simulates:
            cache.choose(cache.user_folder())
        with _quiet_start(), cache.loading_tensorflow():
            if simulates:
                from .commands.common import prepare_tensorflow

                prepare_tensorflow(options.get("devices", 1))
            command = importlib.import_module(f".commands.{options.pop('command')}", __package__)
        return command.run(**options) or 0
    except (ValueError, OSError) as error:
        print(f"otfs-sionna: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(
            "\notfs-sionna: stopped. What was finished is saved, and a study goes on from there.",
            file=sys.stderr,
        )
        return 130
