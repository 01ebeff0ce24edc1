"""The command's flags. Nothing here imports TensorFlow, so `--help` answers at once."""

import argparse
import gc
import importlib
import inspect
import logging
import os
import shlex
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction
from functools import partial
from types import NoneType
from typing import Any, NoReturn

from . import __version__
from .core import cache, interrupt, release
from .core.names import (
    BURST_DATATYPES,
    FIGURES,
    GRAPH_MODES,
    MEASURED_ENDINGS,
    METRICS,
    OFDM_RECEIVERS,
    PATIENCE,
    RADAR_RECEIVERS,
    RAW_FORMATS,
    RECEIVER_CLASSES,
    RECEIVERS,
    SUITES,
    WAVEFORMS,
)
from .core.settings import declared, described, flag_of, types_of
from .impairments.hardware import Hardware, check_oscillator
from .scenario.settings import LinkSettings
from .waveforms.settings import FrameSettings


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}\n")


def _value(field: Any, text: str) -> Any:
    """What a flag's word means for a field of `Scenario`."""
    rule, kind = declared(field), types_of(field)[0]
    named = {name.lower(): name for name in rule.choices} | dict(rule.words)
    named |= {"true": True, "false": False} if kind is bool else {}
    if text.lower() in named:
        return named[text.lower()]
    if kind in (int, float, tuple):
        with suppress(ValueError, ZeroDivisionError):
            return int(text) if kind is int else float(Fraction(text))
    if rule.check is check_oscillator or text.lower().endswith(
        MEASURED_ENDINGS
    ):  # a name or a file
        return text
    wanted = {int: ["a whole number"], float: ["a number"], tuple: ["a number"]}.get(kind, [])
    raise argparse.ArgumentTypeError(f"{text!r} must be {' or '.join([*wanted, *named])}")


def _add_scenario(parser: argparse.ArgumentParser) -> None:
    """A flag that is not given leaves its field at the default."""
    for part in (FrameSettings, LinkSettings, Hardware):
        title = part.__doc__.splitlines()[0].rstrip(".")  # type: ignore[union-attr]
        add = parser.add_argument_group(title[0].lower() + title[1:]).add_argument
        for name, field in part.fields().items():
            if name not in inspect.get_annotations(part) or types_of(field)[0] is NoneType:
                continue
            kind, choices = types_of(field)[0], ", ".join(declared(field).choices)
            text = f"{choices}. " * bool(choices) + described(field).replace("`", "")
            options: dict[str, Any] = {"action": "store_true"}
            if kind is not bool:
                text += f" ({field.default:{'g' * (kind is float)}})" if field.default else ""
                options = {"type": partial(_value, field), "nargs": "+" if kind is tuple else None}
                options["metavar"] = {int: "N", str: "NAME"}.get(kind, "X")
            add(flag_of(field), dest=name, help=text.replace("%", "%%"), **options)


class _Vary(argparse.Action):
    """`--vary phase-noise 0 3000`, with the words that the field's own flag takes."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: Any, words: Any, *_: Any
    ) -> None:
        (name, *values), fields = words, {flag_of(x): x for x in LinkSettings.fields().values()}
        if not (field := fields.get(f"--{name}")):
            parser.error(f"--vary {name} is no flag of the scenario: use one such as phase-noise")
        if not values:
            parser.error(f"--vary {name} has no values: list them behind it")
        try:
            varied = {field.name: [_value(field, text) for text in values]}
        except argparse.ArgumentTypeError as error:
            parser.error(f"--vary {name}: {error}")
        namespace.vary = getattr(namespace, "vary", {}) | varied


def _add_vary(add: Any) -> None:
    text = "a curve for each value of a scenario's flag, as in --vary phase-noise 0 3000"
    add("--vary", nargs="+", action=_Vary, metavar=("FIELD", "VALUE"), help=text)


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
    _add_vary(add)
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


def _add_measuring(parser: argparse.ArgumentParser, add: Any, levels: str) -> None:
    add("--snr-db", type=float, nargs="+", action="extend", metavar="DB", help=levels)
    _add_vary(add)
    add("--out", metavar="DIR", help="the same command resumes there (under results)")
    add("--seed", type=int, help="(1)")
    add("--graph-mode", choices=GRAPH_MODES, help="(xla)")
    _add_workers(add)
    _add_scenario(parser)


def _add_sense(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("sensing").add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    each: dict[str, Any] = {"type": float, "action": "append"}
    text = "range in m and velocity in m/s; then perhaps gain in dB and angle in degrees"
    add("--target", dest="targets", nargs="+", metavar="X", help=text, **each)
    add("--clutter", nargs=2, metavar=("M", "DB"), help="a static echo; leakage at 0", **each)
    add("--fluctuating", action="store_true", help="give the targets Rayleigh amplitudes")
    add("--waveform", dest="waveforms", choices=WAVEFORMS, help="(otfs)", **several)
    add("--receiver", dest="receivers", choices=RADAR_RECEIVERS, help="(the first)", **several)
    add("--false-alarm-rate", type=float, metavar="X", help="of a whole frame (0.001)")
    add("--max-range", type=float, metavar="M", help="that is searched (all that is unambiguous)")
    add("--max-velocity", type=float, metavar="M/S", help="likewise")
    add("--frames", dest="num_frames", type=int, metavar="N", help="at each point (1000)")
    _add_measuring(parser, add, "of a sample of an echo at 0 dB (-20 to 20)")


def _add_throughput(parser: argparse.ArgumentParser) -> None:
    def scheme(text: str) -> int | str:
        return int(text) if text.lstrip("-").isdigit() else text

    add = parser.add_argument_group("throughput").add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    text = "such as linear, turbo, ofdm-linear or afdm-iterative (linear)"
    add("--receiver", dest="receivers", metavar="NAME", help=text, **several)
    add("--mcs", type=scheme, help="indices, adaptive or best-fixed (the last two)", **several)
    add("--mcs-table", type=int, metavar="N", help="of TS 38.214, 1 to 4 (1)")
    add("--max-transmissions", type=int, metavar="N", help="of a block (4)")
    add("--combining", choices=("incremental", "chase"), help="(incremental)")
    add("--round-trip", type=int, metavar="N", help="frames until an acknowledgement counts (4)")
    add("--target-bler", type=float, metavar="X", help="of first transmissions, if adaptive (0.1)")
    add("--accuracy", type=float, metavar="X", help="a point ends at this half-width (0.03)")
    add("--max-frames", type=int, metavar="N", help="or at this many transmissions (50000)")
    _add_measuring(parser, add, "of a data symbol (0 to 28 by 4)")


def _add_dataset(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--frames", required=True, type=int, metavar="N")
    add("--out", required=True, metavar="FILE", help="ending in .npz, .mat or .h5")
    add("--snr-db", nargs="+", type=float, metavar="DB", help="one level, or a range (0 30)")
    add("--waveform", choices=WAVEFORMS, help="(otfs)")
    add("--fields", nargs="+", metavar="NAME", help="such as frame and bits (all)")
    add("--seed", type=int, help="(1)")
    _add_scenario(parser)


def _add_transmit(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "payload",
        metavar="FILE",
        help="to send; with --coderate 1/2 and a fitting pilot by default",
    )
    add("--out", required=True, metavar="NAME", help="writes NAME.sigmf-data and NAME.sigmf-meta")
    add("--waveform", choices=WAVEFORMS, help="(otfs)")
    add("--oversampling", type=int, metavar="N", help="samples a symbol in the file (4)")
    add("--datatype", choices=BURST_DATATYPES, help="ci8 for hackrf_transfer (cf32_le)")
    _add_scenario(parser)


def _add_receive(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("recording", metavar="RECORDING", help="SigMF, WAV, .sdriq, GNU Radio's, or raw samples")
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

    _add_throughput(command("throughput", "simulate 5G's HARQ and link adaptation"))
    _add_sense(command("sense", "use the frames as a radar, and measure it against the bound"))
    _add_dataset(command("dataset", "write frames with their labels, for PyTorch or MATLAB"))
    _add_transmit(command("transmit", "turn a file into a burst of frames, for a radio to send"))
    _add_receive(command("receive", "get the file back from a recording of such a burst"))

    add = command("rerun", "simulate a folder's study again, from its record").add_argument
    add("folder", metavar="DIR")
    add("--out", required=True, metavar="NEW", help="the same command resumes there")
    add("--devices", type=int, metavar="N", help="as many as the study had (1)")
    _add_workers(add)

    add = command("plot", "draw the curves of several result folders in one figure").add_argument
    add("folders", nargs="+", metavar="DIR")
    add("--out", required=True, metavar="FILE", help="in any format of Matplotlib's, such as .pdf")
    add("--width", type=float, metavar="INCHES", help="of the figure (as in your matplotlibrc)")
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
    add("--suite", dest="suites", nargs="+", action="extend", choices=SUITES, help="(the first)")
    add("--mode", dest="modes", nargs="+", action="extend", choices=("graph", "xla"), help="(xla)")
    add("--seconds", type=float, metavar="X", help="of timing for each case (1)")
    add("--out", metavar="DIR", help="also save the numbers there, as bench.json")
    return parser


@contextmanager
def _quiet_start() -> Iterator[None]:
    """Hides what TensorFlow's native code prints while it loads, which no setting turns off."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    sys.stderr.flush()
    terminal = os.dup(2)
    line = b"loading TensorFlow\n" if os.isatty(terminal) else b""
    (timer := threading.Timer(PATIENCE, os.write, (terminal, line))).start()
    with tempfile.TemporaryFile() as sink:
        os.dup2(sink.fileno(), 2)
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
            os.dup2(terminal, 2)
            os.close(terminal)


def main(argv: Sequence[str] | None = None) -> int:
    options = vars(build_parser().parse_args(argv))
    if argv is None:  # the process is the command's own
        interrupt.end_soon_after_ctrl_c()
    release.command = shlex.join(["otfs-sionna", *(sys.argv[1:] if argv is None else argv)])
    # Dask would log a traceback for a lost scheduler, which we report in a line.
    for name in ("distributed.client", "distributed.batched"):
        logging.getLogger(name).disabled = True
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
        if argv is None:
            # Tracing makes millions of objects, and each collection would search all others.
            # Only a full collection frees a graph, so those must stay frequent.
            gc.freeze()
            gc.set_threshold(100_000, 2, 1)
        return command.run(**options) or 0
    except (ValueError, OSError) as error:
        print(f"otfs-sionna: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        interrupt.tell()
        return interrupt.STATUS
    finally:
        release.command = None
