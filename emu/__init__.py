"""emu drives a home battery so that the smart meter no longer shows the household's day.

The names in `__all__` are the public Python API. Every module below this one may change.
"""

from emu.battery.model import Battery
from emu.errors import EmuError

__version__ = "0.2.0"
__all__ = ["Battery", "EmuError", "__version__"]
