"""The cache of compiled code on disk. Nothing here imports TensorFlow, which reads its flags once.

XLA names each entry by the program that it holds, and writes it under another name first, so a kill
or a second process leaves no half entry. Its code is for one CPU, GPU and build of TensorFlow, so
each set of those has a folder of its own. XLA would run a damaged entry as it is, so each gets a
checksum beside it, and is deleted unless that holds.
"""

import atexit
import contextlib
import hashlib
import importlib
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path

import cpuinfo
import platformdirs

VARIABLE, FLAG = "OTFS_SIONNA_CACHE", "--tf_xla_persistent_cache_directory"
#: Beyond this many bytes, the entries that were used least recently are deleted.
MAX_BYTES = 2**30
#: The cache is not used on a disk with less room than this.
LEAST_FREE_BYTES = 2**28
#: What is left of an entry that was being written is deleted after this many seconds.
LEFTOVER_SECONDS = 3600
#: The names of our folders. Nothing outside them is ever deleted.
FOLDER = re.compile(r"xla-[0-9a-f]{16}")

_folder: Path | None = None


def user_folder() -> Path:
    return platformdirs.user_cache_path("otfs-sionna", appauthor=False)


def _cpu() -> str:
    with ThreadPoolExecutor(1) as meanwhile:
        facts = meanwhile.submit(cpuinfo.get_cpu_info)  # it sleeps for a second, to time the clock
        importlib.import_module("scipy.signal")  # Keras will need it
    return str([facts.result().get(name) for name in ("brand_raw", "family", "model", "flags")])


def _gpus() -> list[str]:
    """The models and the driver, and which of them this process may see."""
    query = "nvidia-smi", "--query-gpu=name,driver_version", "--format=csv,noheader"
    try:
        found = subprocess.run(query, capture_output=True, text=True, timeout=30).stdout
    except (OSError, subprocess.TimeoutExpired):
        return []
    return [found, os.environ.get("CUDA_VISIBLE_DEVICES", "all")]


def _fingerprint() -> str:
    builds = []
    for name in ("tensorflow", "tensorflow-cpu", "tf-nightly"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            builds.append(f"{name} {metadata.version(name)}")
    flags = (os.environ.get(name, "") for name in ("XLA_FLAGS", "TF_XLA_FLAGS"))
    facts = *builds, platform.system(), platform.machine(), _cpu(), str(os.cpu_count()), *flags
    facts += tuple(_gpus())
    return hashlib.sha256("\n".join(facts).encode()).hexdigest()[:16]


def trim(root: Path, max_bytes: int = MAX_BYTES) -> None:
    entries = []
    for path in (p for p in root.glob("xla-*/*") if FOLDER.fullmatch(p.parent.name)):
        with contextlib.suppress(OSError):  # another process may have deleted it
            facts = path.stat()
            if path.suffix == ".pb":
                entries.append((max(facts.st_atime, facts.st_mtime), facts.st_size, path))
            elif path.with_suffix(".pb").exists() and path.suffix == ".crc":
                continue
            elif time.time() - facts.st_mtime > LEFTOVER_SECONDS:
                path.unlink()
    for _, size, path in sorted(entries, reverse=True):
        max_bytes -= size
        if max_bytes < 0:
            with contextlib.suppress(OSError):
                path.unlink()


def _checksum(entry: Path) -> str:
    facts, value = entry.stat(), zlib.crc32(entry.read_bytes())
    os.utime(entry, ns=(facts.st_atime_ns, facts.st_mtime_ns))  # this reading is no use of it
    return f"{value:08x}"


def _drop_damaged(folder: Path) -> None:
    for entry in folder.glob("*.pb"):
        seal = entry.with_suffix(".crc")
        with contextlib.suppress(OSError):  # another process may have deleted it
            if not seal.exists() or seal.read_bytes() != _checksum(entry).encode():
                seal.unlink(missing_ok=True)
                entry.unlink()


@atexit.register
def seal_and_trim() -> None:
    """Gives each new entry its checksum, and keeps the cache within its bounds."""
    for entry in _folder.glob("*.pb") if _folder else ():
        seal = entry.with_suffix(".crc")
        with contextlib.suppress(OSError):
            if not seal.exists() or seal.stat().st_mtime < entry.stat().st_mtime:
                seal.write_text(_checksum(entry))
    if _folder:
        trim(_folder.parent)


def clear() -> bool:
    """Deletes this machine's entries, after XLA has failed on one. False if there is no cache."""
    for path in _folder.glob("*.pb") if _folder else ():
        with contextlib.suppress(OSError):
            path.unlink()
    return _folder is not None


def _prepare(root: Path) -> Path | None:
    folder = root.absolute() / f"xla-{_fingerprint()}"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        trim(root)
        if shutil.disk_usage(folder).free < LEAST_FREE_BYTES:
            raise OSError(0, "its disk is full")
        if '"' in str(folder):
            raise OSError(0, "XLA takes no quotation mark in its name")
    except OSError as error:
        warnings.warn(
            f"Compiled code is not cached, since {root} cannot be written ({error.strerror}): set "
            f"{VARIABLE} to another folder, or to nothing for no cache.",
            stacklevel=2,
        )
        return None
    return folder


def choose(default: Path | None = None) -> None:
    """Takes the folder that the environment names, or else `default`, unless it is too late."""
    global _folder
    root = os.environ.get(VARIABLE, default)
    if root and "tensorflow" not in sys.modules and FLAG not in os.environ.get("TF_XLA_FLAGS", ""):
        _folder = _prepare(Path(os.path.expanduser(root)))


@contextlib.contextmanager
def loading_tensorflow() -> Iterator[None]:
    """Gives the chosen folder to a TensorFlow that loads meanwhile.

    The flag is gone afterwards, since a child process may run on another CPU.
    """
    if _folder is None or "tensorflow" in sys.modules:
        yield
        return
    before = os.environ.get("TF_XLA_FLAGS")
    # XLA would read a backslash as an escape.
    os.environ["TF_XLA_FLAGS"] = f'{before or ""} {FLAG}="{_folder.as_posix()}"'
    try:
        with ThreadPoolExecutor(1) as meanwhile:
            checked = meanwhile.submit(_drop_damaged, _folder)
            yield
            checked.result()
        if tensorflow := sys.modules.get("tensorflow"):
            tensorflow.config.list_physical_devices()  # at the latest, this reads the flags
    finally:
        os.environ.pop("TF_XLA_FLAGS")
        os.environ.update({} if before is None else {"TF_XLA_FLAGS": before})
