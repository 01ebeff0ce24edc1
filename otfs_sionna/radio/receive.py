"""From a recording back to the file."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from ..core import checks
from ..core.names import GRAPH_MODES, RECEIVER_CLASSES
from ..core.progress import Progress, notify
from ..study.engine.loop import result_of
from ..study.records.files import writable_folder
from .acquisition import REACH
from .baseband import Baseband
from .burst import BurstFormat
from .containers import open_recording
from .decoding import Decoded, Decoder
from .framing import Framer, Frames
from .output import Output
from .reception import Reception
from .recording import Recording, reading
from .segments import Segments
from .sigmf_files import read_metadata, sigmf_file, stated_frequencies
from .views import Viewer

T = TypeVar("T")

#: A recording may have at most so many samples a symbol; more would not fit a slot in memory.
MAX_OVERSAMPLING, MAX_SLOT_SAMPLES = 4096, 2**24
#: Without a terminal, the progress is told in so many lines.
NUM_STEPS = 4


def _read_sent(sent: str | Path) -> tuple[BurstFormat, float | None]:
    """The format, and the carrier frequency if it is stated."""
    path = sigmf_file(Path(sent)) or Path(sent)
    with reading(path):
        metadata = read_metadata(path)
        burst = BurstFormat.from_metadata(metadata["global"])
        _ = burst.num_frames  # builds the link, which checks the rest
        return burst, next((frequency for _, frequency in stated_frequencies(metadata)), None)


def _checked_rate(recording: Recording, burst: BurstFormat) -> float:
    rate = recording.sample_rate or 0
    most = burst.symbol_rate * min(MAX_OVERSAMPLING, MAX_SLOT_SAMPLES / burst.slot.period)
    if not burst.symbol_rate <= rate <= most:
        raise ValueError(
            f"{recording.path} has sample_rate={rate:g}, and the burst is {burst.bandwidth:g} Hz "
            f"wide: record at {burst.bandwidth:g} to {most:g} Hz."
        )
    if rate < burst.bandwidth:
        notify(
            f"sample_rate={rate:g} cuts the edges of a burst that is {burst.bandwidth:g} Hz wide."
        )
    return rate


def _offsets(recording: Recording, carrier: float | None, rate: float) -> dict[int, float]:
    """From each of these samples on, where the burst should lie in the recording, in Hz."""
    offsets = {0: 0.0}
    captures = sorted(recording.frequencies, key=lambda capture: capture[0]) if carrier else []
    for start, tuned in captures:
        if abs(offset := (carrier or 0) - tuned) < rate / 2:
            offsets[start] = offset
        elif start == 0:
            notify(
                f"The recording is at {tuned:.9g} Hz, and the burst was made for {carrier:.9g} Hz: "
                "it is sought at the recording's centre."
            )
    return offsets


def _ahead(items: Iterator[T]) -> Iterator[T]:
    """Makes each item in another thread, while the one before is in use."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, items, None)
        while (item := result_of(coming)) is not None:
            coming = thread.submit(next, items, None)
            yield item


class _Run:
    """One call of `receive` at work."""

    def __init__(
        self,
        recording: Recording,
        burst: BurstFormat,
        rate: float,
        offsets: dict[int, float],
        max_cfo: float,
    ) -> None:
        self._recording, self._burst, self._rate = recording, burst, rate
        self._segments, self._viewer = (
            Segments(recording, burst, rate, offsets),
            Viewer(burst, rate),
        )
        self._offsets = offsets
        self._framer = Framer(Baseband(burst, rate, self._segments.size), max_cfo)

    def _cut(self) -> Iterator[tuple[float, Frames | None]]:
        """For each segment, the share of the recording that is done, and its frames."""
        for segment in self._segments:
            self._viewer.see_segment(segment)
            yield segment.end / self._recording.num_samples, self._framer(segment)

    def _searched(self) -> str:
        recording, reach = self._recording, self._framer.acquire.reach
        low, high = min(self._offsets.values()) - reach, max(self._offsets.values()) + reach
        return (
            f"the {recording.num_samples / self._rate:.4g} s that were read as "
            f"{recording.datatype} at {self._rate / 1e6:.9g} MHz, with its centre between "
            f"{low / 1e3:+.6g} and {high / 1e3:+.6g} kHz of the recording's"
        )

    def _keep(self, batches: Iterable[Decoded]) -> None:
        for decoded in batches:
            self._output.add(decoded)
            self._viewer.see_frames(decoded)

    def __call__(self, decoder: Decoder, folder: Path, verbose: bool) -> Reception:
        burst, framer = self._burst, self._framer
        self._output = output = Output(
            burst, folder, burst.slot.period * self._rate / burst.symbol_rate
        )
        steps = [f"{100 * (i + 1) // NUM_STEPS} % read" for i in range(NUM_STEPS)]
        progress, done = Progress(steps, verbose), 0
        try:
            for share, frames in _ahead(self._cut()):
                self._keep(decoder(frames) if frames else ())
                for step in steps[done : (done := min(int(share * NUM_STEPS), NUM_STEPS - 1))]:
                    passed = output.num_passed
                    progress.finish(step, f"{passed} frames have passed" if passed else None)
                progress.update(steps[done], share * NUM_STEPS - done)
            self._keep(decoder(None))
            self._keep(decoder.finish() if output.num_passed < burst.num_frames else ())
        finally:
            progress.close()
            rows, is_whole = output.close()
        if clicks := self._segments.blanker.count:
            notify(f"{clicks} samples were clicks, and have been blanked.")
        clock_ppm = float(1e6 * framer.clock.offset) if output.num_passed else None
        is_swapped = bool(framer.tuning and framer.tuning.is_swapped)
        views = self._viewer.views(output.slots())
        return Reception(folder, rows, is_whole, clock_ppm, is_swapped, views, self._searched())


def receive(
    recording: str | Path,
    sent: str | Path,
    out: str | Path,
    *,
    receiver: str | None = None,
    datatype: str | None = None,
    sample_rate: float | None = None,
    center_frequency: float | None = None,
    max_cfo_hz: float | None = None,
    prior_doppler: float | None = None,
    prior_phase_noise: float | None = None,
    graph_mode: str | None = None,
    verbose: bool = True,
    draw: Callable[[Reception, Path], None] | None = None,
) -> Reception:
    """Finds a burst's frames in a recording, and puts the file together again.

    Args:
        recording: A SigMF pair or archive, a two-channel WAV file, a file of SDRangel, GNU Radio,
            GQRX or Universal Radio Hacker, or raw samples.
        sent: The `.sigmf-meta` file that `transmit` wrote.
        out: A folder for `payload.bin`, `frames.csv` and `reception.png`.
        receiver: `"linear"`, `"iterative"` or `"turbo"`; by default the best that the code allows.
            The last two get only the frames that the linear one fails on.
        datatype: One of SigMF's, `"gnuradio"`, `"rtl_sdr"` or `"hackrf"`, where the recording
            states none or a wrong one.
        sample_rate: Of the recording in Hz, where it states none or a wrong one.
        center_frequency: That to which the recorder was tuned, in Hz, likewise.
        max_cfo_hz: How far the burst is sought from where it should lie; by default a quarter of
            the symbol rate.
        prior_doppler, prior_phase_noise: What the receiver assumes, in Hz, in place of what the
            burst was made for.
        graph_mode: `"xla"`, `"graph"` or `"eager"`; by default XLA for a long recording.
        verbose: Show progress on standard error.
        draw: Saves the folder's picture, given the reception and its path.
    """
    for name, value, options in (
        ("receiver", receiver, RECEIVER_CLASSES),
        ("graph_mode", graph_mode, GRAPH_MODES),
    ):
        checks.choice(name, value or options[0], options)
    source = open_recording(recording, datatype, sample_rate, center_frequency)
    burst, carrier = _read_sent(sent)
    assumed = {"max_doppler": prior_doppler, "phase_noise_bandwidth": prior_phase_noise}
    prior = dataclasses.replace(burst.prior, **{k: v for k, v in assumed.items() if v is not None})  # type: ignore[arg-type]
    burst = dataclasses.replace(burst, prior=prior)
    is_coded = burst.scenario.coderate is not None
    if receiver == "turbo" and not is_coded:
        raise ValueError("receiver='turbo' needs a code, and the burst has none: use 'iterative'.")
    rate = _checked_rate(source, burst)
    max_cfo = REACH * burst.symbol_rate if max_cfo_hz is None else max_cfo_hz
    max_cfo = min(checks.real("max_cfo_hz", max_cfo, 0), rate / 2)
    run = _Run(source, burst, rate, _offsets(source, carrier, rate), max_cfo)
    name = receiver or ("turbo" if is_coded else "iterative")
    decoder = Decoder(burst, name, graph_mode, source.num_samples * burst.symbol_rate / rate)
    reception = run(decoder, writable_folder(out), verbose)
    if draw:
        draw(reception, reception.folder / "reception.png")
    return reception
