"""`otfs-sionna dataset`. Each format is written a piece at a time."""

import itertools
import json
import math
import shutil
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import savemat

from ..channel.draws import own_batch_size
from ..core import checks, release
from ..core.progress import Progress
from ..core.tensors import power_of_two
from ..study.records.files import replacing, writable_folder
from .common import pop_scenario

Batch = dict[str, np.ndarray]

#: A batch has about so many samples, and one of MATLAB's files at most so many bytes.
BATCH_SAMPLES, MAT_BYTES = 2**17, 2**28
#: The progress is told in so many steps.
NUM_STEPS = 10


def _write_hdf5(path: Path, batches: Iterator[Batch], count: int, facts: Batch) -> None:
    with replacing(path) as partial, h5py.File(partial, "w") as file:
        file.attrs.update({name: x.item() for name, x in facts.items()})
        start = 0
        for batch in batches:
            for name, x in batch.items():
                file.require_dataset(name, (count, *x.shape[1:]), x.dtype)[
                    start : start + len(x)
                ] = x
            start += len(x)


def _write_npz(path: Path, batches: Iterator[Batch], count: int, facts: Batch) -> None:
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder:
        for name, x in facts.items():
            np.save(Path(folder, name), x)
        for i, batch in enumerate(batches):
            for name, x in batch.items():
                with Path(folder, f"{name}.npy").open("ab") as file:
                    if not i:
                        form = {"descr": x.dtype.str, "shape": (count, *x.shape[1:])}
                        np.lib.format.write_array_header_1_0(file, form | {"fortran_order": False})
                    x.tofile(file)
        with replacing(path) as partial, zipfile.ZipFile(partial, "w") as archive:
            for member in sorted(Path(folder).iterdir()):
                archive.write(member, member.name)
                member.unlink()


def _write_mat(path: Path, batches: Iterator[Batch], count: int, facts: Batch) -> None:
    """That format cannot grow, so a large set goes on in NAME-2.mat, NAME-3.mat and so on."""
    first = next(batches)
    each = max(MAT_BYTES // sum(x.nbytes for x in first.values()), 1)
    pieces = math.ceil(count / each / len(first["no"]))
    paths = [path, *(path.with_stem(f"{path.stem}-{i + 1}") for i in range(1, pieces))]
    _check_new(paths)
    batches = itertools.chain([first], batches)
    for piece in paths:
        held = list(itertools.islice(batches, each))
        arrays = {
            name: np.concatenate([batch.pop(name) for batch in held]) for name in list(held[0])
        }
        with replacing(piece) as file:
            savemat(file, arrays | facts | {"num_files": pieces}, oned_as="column")


WRITERS = {".npz": _write_npz, ".mat": _write_mat, ".h5": _write_hdf5, ".hdf5": _write_hdf5}


def _check_new(paths: Sequence[Path]) -> None:
    for path in (path for path in paths if path.exists()):
        raise ValueError(f"{path} exists: delete it, or give another --out.")


def _batches(data: Any, count: int, fields: Sequence[str]) -> Iterator[Batch]:
    steps, done = [f"{100 * (i + 1) // NUM_STEPS} %" for i in range(NUM_STEPS)], 0
    with closing(Progress(steps, True)) as progress:
        for batch in data.prefetch(1).as_numpy_iterator():
            size, before = min(len(batch["no"]), count - done), NUM_STEPS * done // count
            done += size
            for step in steps[before : NUM_STEPS * done // count]:
                progress.finish(step, f"{done} frames" if size * NUM_STEPS < count else None)
            kinds = {"bits": np.uint8, "info_bits": np.uint8}
            yield {
                name: np.ascontiguousarray(batch[name][:size], kinds.get(name)) for name in fields
            }
            if done == count:
                return


def run(
    frames: int,
    out: str,
    snr_db: Sequence[float] = (0, 30),
    waveform: str = "otfs",
    seed: int = 1,
    fields: Sequence[str] = (),
    **options: Any,
) -> None:
    path, count = Path(out), checks.integer("frames", frames, 1)
    write = WRITERS[checks.choice("The ending of out", path.suffix.lower(), WRITERS)]
    _check_new([path])
    scenario = pop_scenario(options)
    link = scenario.link(f"{waveform}-linear")
    size = own_batch_size(link.channel_model) or power_of_two(BATCH_SAMPLES / link.grid.size)
    data = link.dataset(size, snr_db[0] if len(snr_db) == 1 else tuple(snr_db), seed)
    specs = data.element_spec
    fields = list(
        dict.fromkeys(["no", *(checks.choice("fields", x, specs) for x in fields or specs)])
    )
    needed = count / size * sum(specs[x].shape.num_elements() * specs[x].dtype.size for x in fields)
    if needed > (free := shutil.disk_usage(writable_folder(path.parent)).free):
        raise ValueError(
            f"frames={count} take {needed / 1e9:.3g} GB, and {free / 1e9:.3g} GB are free: write "
            "fewer, or name only some --fields."
        )
    facts = {"scenario": json.dumps(scenario.as_record()), "waveform": waveform, "seed": seed}
    facts |= {"batch_size": size, "release": json.dumps(release.release())}
    write(path, _batches(data, count, fields), count, {k: np.array(v) for k, v in facts.items()})
    print(f"Saved {count} frames in {path}: {', '.join(fields)}")
