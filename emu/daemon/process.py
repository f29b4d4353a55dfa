"""Starting the daemon's process, set up to be small and quick to answer."""

import ctypes
import gc
import logging
import os
import sys
from contextlib import suppress
from pathlib import Path

EXIT_UNRELEASED = 1
EXIT_IN_USE = 3  # unlike after bad input, systemd should try again
M_MMAP_THRESHOLD, M_ARENA_MAX = -3, -8  # of glibc's malloc.h
LARGE_BYTES = 128 * 1024
SWITCH_S = 0.0005  # how long a busy thread may keep another from the interpreter


def serve(config_path: Path, *, dry_run: bool = False, verbose: bool = False) -> int:
    """Run the daemon until it is stopped, and return the exit status."""
    # The daemon's arrays are tiny, and each thread of NumPy's costs memory and time to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from emu.daemon.handover.lock import InUse
    from emu.daemon.service import Service

    _tune()
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    logging.basicConfig(format=f"{stamp}%(levelname)s %(message)s", datefmt="%F %T", force=True)
    logging.getLogger("emu").setLevel(logging.DEBUG if verbose else logging.INFO)
    try:
        service = Service(config_path, dry_run)
    except InUse as error:
        print(f"emu: {error}", file=sys.stderr)
        return EXIT_IN_USE
    return 0 if service.run() else EXIT_UNRELEASED


def _tune() -> None:
    """Call it after the imports, and before any thread starts."""
    # A command should wait neither for a collection over all the imports, nor long for a solve.
    gc.collect()
    gc.freeze()
    sys.setswitchinterval(SWITCH_S)
    with suppress(AttributeError, OSError):  # other C libraries lack it
        library = ctypes.CDLL(None)
        library.mallopt(M_ARENA_MAX, 1)  # or each thread would keep a heap of its own
        library.mallopt(M_MMAP_THRESHOLD, LARGE_BYTES)  # so that a solve's arrays are given back
