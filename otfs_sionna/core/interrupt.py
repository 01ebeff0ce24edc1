"""Ctrl-C for a command, also while native code compiles. Nothing here imports TensorFlow."""

import os
import signal
import socket
import sys
import threading
import time

from . import cache

MESSAGE = "\notfs-sionna: stopped. What was finished is saved, and a study goes on from there.\n"
STATUS = 130
#: A command has so many seconds to end in good order. Its counts are saved every second anyway.
GRACE = 3.0

_told = threading.Lock()


def tell() -> None:
    print(MESSAGE, end="", file=sys.stderr, flush=True)
    _told.acquire(blocking=False)


def end_soon_after_ctrl_c() -> None:
    """Python heeds a signal only once native code returns, and waits for all threads at its end."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach())
    terminal = os.dup(2)

    def watch() -> None:
        while signal.SIGINT not in reader.recv(16):
            pass
        time.sleep(GRACE)
        if not _told.locked():
            os.write(terminal, MESSAGE.encode())
        cache.seal_and_trim()
        os._exit(STATUS)

    threading.Thread(target=watch, name="otfs-interrupt", daemon=True).start()
