"""Tells a forecast of the config's files and of the clock. The package's only I/O."""

from pathlib import Path
from stat import S_ISREG

from emu.tariff.live import Feed, LiveForecast
from emu.tariff.payload import MAX_BYTES

# systemd-timesyncd makes this folder as it starts, and a file in it once it has set the clock.
# Until then a Raspberry Pi, which has no clock of its own, goes on from when it was switched off.
TIMESYNC = Path("/run/systemd/timesync")


class FileFeeds:
    def __init__(self, forecast: LiveForecast) -> None:
        self._forecast = forecast
        self._read: dict[Feed, tuple[float, ...]] = {}

    def poll(self, wall_s: float) -> None:
        """Read each file that has changed. A disk may stall, so keep this out of a control loop."""
        waiting = TIMESYNC.is_dir() and not (TIMESYNC / "synchronized").exists()
        self._forecast.note_clock(synchronised=not waiting)
        self._forecast.reread(wall_s)
        for feed in self._forecast.feeds:
            if feed.kind == "file":
                try:
                    self._poll(feed, wall_s)
                except OSError as error:
                    self._read.pop(feed, None)
                    self._forecast.fail(
                        feed, f"it cannot be read ({error.strerror}). Check the path"
                    )

    def _poll(self, feed: Feed, wall_s: float) -> None:
        path = Path(feed.address)
        status = path.stat()
        if not S_ISREG(status.st_mode):
            raise OSError(0, "Not a plain file")
        version = (status.st_ino, status.st_mtime_ns, status.st_size)
        if self._read.get(feed) != version:
            with path.open("rb") as file:
                self._forecast.receive(feed, file.read(MAX_BYTES + 1), wall_s)
            self._read[feed] = version
