"""How large a batch is, and how many run at once."""

import contextlib
import itertools
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import psutil
from joblib import cpu_count

from ...channel.draws import own_batch_size
from ...core.device import has_gpu
from ...core.internals import gpu_memory
from ...core.tensors import power_of_two
from ...link.link import Link
from ...receiver.detection.chains import find_chains
from ...receiver.model.channel import is_long
from ...scenario.scenario import Scenario

#: Larger batches than this many samples or frames are no faster on a CPU.
MAX_BATCH_SAMPLES, MAX_BATCH_FRAMES = 2**18, 250
#: A batch may take this many bytes, or a quarter of the machine's.
MEMORY_BUDGET = 1.5e9
#: A GPU takes batches that are so many times as large, within half its memory. One worker keeps it
#: busy while the other counts or compiles.
GPU_BATCH_FACTOR, GPU_WORKERS = 16, 2
#: Compiling a link takes up to this many bytes.
COMPILE_MEMORY = 0.7e9
#: The batch of a link that does not tell its size.
OWN_BATCH_FRAMES = 100
CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _as_link(subject: Any) -> Any:
    return subject.link("perfect-mmse") if isinstance(subject, Scenario) else subject


def frame_memory(subject: Scenario | Link) -> float:
    """A generous estimate of the bytes that one frame takes in the iterative link."""
    link = _as_link(subject)
    grid, taps = link.grid, link.channel.l_max - link.channel.l_min + 1
    bits, streams, antennas = link.num_bits_per_symbol, grid.num_streams, link.num_rx_ant or 1
    floats = 100 + 8 * 2**bits * streams
    if is_long(grid, taps, given=True):  # the perfect-CSI reference holds every tap at every sample
        floats += (200 + 12 * taps) * antennas * streams
    else:
        floats += 50 * taps * antennas * streams + 12 * streams * find_chains(grid, taps).window
    floats += 150 * bits * streams if link.code.encoder else 0
    return grid.size * floats * link.rdtype.size


def default_batch_size(subject: Any) -> int:
    """A batch that fits in memory. It goes by the total, not what is free, so that runs repeat."""
    link = _as_link(subject)
    if not isinstance(link, Link):
        return OWN_BATCH_FRAMES
    budget, factor = min(MEMORY_BUDGET, psutil.virtual_memory().total / 4), 1
    if has_gpu():
        budget, factor = gpu_memory() / (2 * GPU_WORKERS), GPU_BATCH_FACTOR
    fastest = min(factor * MAX_BATCH_SAMPLES // link.grid.size, factor * MAX_BATCH_FRAMES)
    most = min(budget // frame_memory(link), fastest)
    long = is_long(link.grid, link.channel.l_max - link.channel.l_min + 1)
    return power_of_two(most) if long else int(max(1, most))


def shared_batch_size(links: Collection[Any], max_frames: int) -> int:
    """One for all links: that of a channel model with its own, or else the smallest default."""
    own = [own_batch_size(link.channel_model) for link in links if isinstance(link, Link)]
    return next(filter(None, own), None) or min(max_frames, *map(default_batch_size, links))


def _memory_limits() -> Iterator[float]:
    """Of the process's control groups and their parents, as in a container or a SLURM job."""
    folders = {CGROUPS}
    with contextlib.suppress(OSError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controller, path = line.split(":", 2)
            own = CGROUPS / controller / path.lstrip("/")
            folders |= {f for f in (own, *own.parents) if f.is_relative_to(CGROUPS)}
    for folder, name in itertools.product(folders, ("memory.max", "memory.limit_in_bytes")):
        with contextlib.suppress(OSError, ValueError):  # there is none, or it is `max`
            yield float((folder / name).read_text())


def usable_memory() -> float:
    """The bytes that this process may still take."""
    taken = psutil.Process().memory_info().rss
    return min([psutil.virtual_memory().available, *(x - taken for x in _memory_limits())])


def batch_memory(link: Any, batch_size: int) -> float:
    return frame_memory(link) * batch_size if isinstance(link, Link) else 0.0


def default_workers(batch_bytes: float) -> int:
    """A worker for each core, as far as the memory holds their batches."""
    if has_gpu():
        return int(max(1, min(GPU_WORKERS, gpu_memory() // (batch_bytes + 1))))
    return int(max(1, min(cpu_count(), usable_memory() // (batch_bytes + COMPILE_MEMORY))))
