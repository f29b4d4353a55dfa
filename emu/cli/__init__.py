"""The command line. Each command has a module, which imports its work only when it runs."""

import atexit
import gc
import sys
from pathlib import Path

from emu.errors import EmuError

# In the order in which a new owner meets them. Each names a module and the function in it.
COMMANDS = (
    "demo",
    "inspect",
    "init",
    "record",
    "train",
    "audit",
    "replay",
    "reproduce",
    "doctor",
    "run",
    "status",
    "away",
    "override",
    "web",
    "release",
    "sim",
)
EXIT_BAD_INPUT, EXIT_INTERRUPTED = 2, 130


def main() -> None:
    atexit.register(gc.freeze)  # tidying up all the imports is a tenth of a short command's time
    try:
        match sys.argv[1:]:
            # As a service starts it. The parser would stay in the daemon's memory for good.
            case ["run", config] if not config.startswith("-"):
                from emu.daemon.process import serve

                sys.exit(serve(Path(config)))
            case arguments:
                from emu.cli.parser import dispatch

                # Loading only the command that was asked for is quicker.
                dispatch([name for name in COMMANDS if [name] == arguments[:1]] or COMMANDS)
    except EmuError as error:
        print(f"emu: {error}", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT)
    except OSError as error:
        if error.filename is None:
            raise
        print(f"emu: {error.filename}: {error.strerror}. Check the path.", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(EXIT_INTERRUPTED)
