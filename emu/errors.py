"""The one error that users see."""

import shlex


class EmuError(Exception):
    """Bad input, or a fault that the user can mend.

    The message names the file, the key or line, and the cure. The command line prints it without
    a traceback.
    """


def typed(path: object) -> str:
    """A path as it must be typed in a command, for advice that can be pasted."""
    return shlex.quote(str(path))
