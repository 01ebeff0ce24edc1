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
from .core.names import CHANNELS, CONSTELLATIONS, FIGURES, RECEIVERS, SUITES, WAVEFORMS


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


#: Flag, `Scenario` field, type, help. A flag that is not given leaves the field at its default.
SCENARIO_FLAGS: tuple[tuple[str, str, Any, str], ...] = (
    ("--delay-bins", "num_delay_bins", int, "M (32)"),
    ("--doppler-bins", "num_doppler_bins", int, "N (16)"),
    ("--sample-rate", "sample_rate", float, "in Hz (960e3)"),
    ("--prefix", "cyclic_prefix_length", int, "in samples (9, or what the channel needs)"),
    ("--pilot-length", "pilot_length", int, "(7, or what the channel needs)"),
    ("--pilot-power-db", "pilot_power_db", _number_or("auto", None), "(30); auto is 10 log10 N"),
    ("--bits-per-symbol", "num_bits_per_symbol", int, "(2)"),
    ("--coderate", "coderate", _rate, "of the 5G LDPC code (no code)"),
    ("--delay-spread", "delay_spread", float, "of TDL and CDL, in seconds (300e-9)"),
    ("--max-doppler", "max_doppler", float, "in Hz (2700)"),
    ("--carrier-frequency", "carrier_frequency", float, "in Hz (5.9e9)"),
    ("--rx-antennas", "num_rx_ant", int, "(1)"),
    ("--iq-amplitude-db", "iq_amplitude_db", float, "the largest amplitude imbalance (2)"),
    ("--iq-phase-deg", "iq_phase_deg", float, "the largest phase imbalance (5)"),
    ("--max-timing-offset", "max_timing_offset", int, "in samples (M - 1)"),
    ("--max-cfo", "max_cfo", float, "in Doppler bins (0.5)"),
    ("--phase-noise", "phase_noise", _number_or("tr38803", "tr38803"), "in Hz (400), or tr38803"),
    ("--prior-doppler", "prior_doppler", float, "what the receiver assumes (the true one)"),
    ("--prior-phase-noise", "prior_phase_noise", float, "what it assumes (the true one)"),
    ("--rounds", "num_rounds", int, "of the iterative receivers (6)"),
)


def _add_ber(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("curves").add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    names = f"from {', '.join(RECEIVERS)} (paper, linear, iterative and perfect)"
    add("--receiver", dest="receivers", choices=RECEIVERS, metavar="NAME", help=names, **several)
    add("--waveform", dest="waveforms", choices=WAVEFORMS, help="(otfs)", **several)
    add = parser.add_mutually_exclusive_group().add_argument
    add("--snr-db", type=float, metavar="DB", help="of a data symbol (0 to 30 by 5)", **several)
    add("--ebno-db", type=float, metavar="DB", help="with pilot and prefix counted", **several)

    add = parser.add_argument_group("scenario (the defaults are the paper's)").add_argument
    for flag, field, kind, text in SCENARIO_FLAGS:
        add(flag, dest=field, type=kind, metavar="N" if kind is int else "X", help=text)
    add(
        "--channel",
        type=str.upper,
        choices=CHANNELS,
        metavar="NAME",
        help=", ".join(CHANNELS) + " (EVA)",
    )
    add("--exact-delays", action="store_true", help="do not round the delays of EPA, EVA and ETU")
    fields = "FFT size, prefix [, pilot spacing, interval, power in dB] (the best is chosen)"
    add("--ofdm", type=float, nargs="+", metavar="X", help=fields)
    add("--equal-efficiency", action="store_true", help="give OFDM the bit/s/Hz of OTFS")
    add("--constellation", type=str.lower, choices=CONSTELLATIONS, help="(qam)")
    add("--precision", choices=("single", "double"), help="(single)")

    add = parser.add_argument_group("run").add_argument
    add("--out", metavar="DIR", help="the same command resumes there (results/ber-<checksum>)")
    add("--seed", type=int, help="(1)")
    add("--target-bit-errors", type=int, metavar="N", help="a point ends at this many (200)")
    add("--target-block-errors", type=int, metavar="N", help="and this many bad frames (100)")
    add("--max-frames", type=int, metavar="N", help="or at this many frames (10000)")
    add("--batch-size", type=int, metavar="N", help="(what fits in memory)")
    add("--graph-mode", choices=("xla", "graph", "eager"), help="(xla)")
    add("--devices", type=int, metavar="N", help="replicas: GPUs, or else logical CPUs (1)")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="otfs-sionna", description="Simulates OTFS links with RF impairments.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        # No abbreviations: a flag that is added later must not break a script.
        options: dict[str, Any] = {"argument_default": argparse.SUPPRESS, "allow_abbrev": False}
        return commands.add_parser(name, help=text, description=text, **options)

    _add_ber(command("ber", "simulate BER and BLER curves"))

    add = command("plot", "draw the curves of several result folders in one figure").add_argument
    add("folders", nargs="+", metavar="DIR")
    add("--out", required=True, metavar="FILE", help="ending in .png, .pdf or .svg")
    add("--label", dest="labels", nargs="+", metavar="TEXT", help="one a folder (their names)")
    add("--metric", dest="metrics", nargs="+", choices=("ber", "bler"), help="(with a code, both)")
    add("--x", choices=("snr_db", "ebno_db"), help="(the one that was swept)")

    add = command("paper", "draw the paper's figures, with its receiver beside ours").add_argument
    add("--figure", dest="figures", nargs="+", action="extend", choices=FIGURES, help="(all)")
    add("--out", metavar="DIR", help="the same command resumes there (results/paper)")
    add("--max-frames", type=int, metavar="N", help="for an error rate; others take a fifth (5000)")
    add("--seed", type=int, help="(1)")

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
        with _quiet_start():
            from .commands.common import prepare_tensorflow

            prepare_tensorflow(options.get("devices", 1))
            command = importlib.import_module(f".commands.{options.pop('command')}", __package__)
        command.run(**options)
    except (ValueError, OSError) as error:
        print(f"otfs-sionna: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(
            "\notfs-sionna: stopped. Finished points are saved; the same command goes on.",
            file=sys.stderr,
        )
        return 130
    return 0
