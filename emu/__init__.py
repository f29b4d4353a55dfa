"""emu drives a home battery so that the smart meter no longer shows the household's day.

The names in `__all__` and in `emu.testing` are the public Python API. All else may change.
"""

from emu.battery.model import Battery
from emu.errors import EmuError

__version__ = "0.2.0"
__all__ = ["Battery", "EmuError", "__version__"]
