"""The simulated home on MQTT: its plugs, and if asked its meter, its solar and its prices."""

import json
import math
import threading
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from functools import partial
from typing import NamedTuple
from zoneinfo import ZoneInfo

from emu.mqtt.link import Link
from emu.schedule import QUARTER_S
from emu.simulator.faults import Fault
from emu.simulator.home import Home

REPEAT_S = 10  # a steady value is sent again this often, in the household's time
MAX_W = 1e5
PRICES_OUT_HOUR = 13  # tomorrow's are known from then on
MAX_QUARTERS, DAY_S = 192, 86400


class Topics(NamedTuple):
    plugs: Mapping[str, str]
    meter: str | None
    solar: str | None
    prices: str | None  # with /import and /export added


class Plugs:
    """Plugs publish their power, or else `follow` what others publish. Powers are bare watts."""

    def __init__(
        self, home: Home, link: Link, topics: Topics, zone: ZoneInfo, follow: bool
    ) -> None:
        self.link = link
        self._home, self._topics, self._zone = home, topics, zone
        self._played = {} if follow else topics.plugs
        self._sent: dict[str, tuple[object, float]] = {}  # what and when
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None
        if follow:
            for name, topic in topics.plugs.items():
                self.link.subscribe(topic, partial(self._follow, name))
        self.link.on_connect.append(self._sent.clear)
        self.link.start()

    def tick_every(self, interval_s: float) -> None:
        def keep_ticking() -> None:
            while not self._stopping.wait(interval_s):
                self.tick()

        self._thread = threading.Thread(target=keep_ticking, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread:
            self._thread.join()
        self.link.stop()

    def _follow(self, name: str, topic: str, payload: bytes, retained: bool) -> None:
        with suppress(ValueError):
            if abs(power_w := float(payload)) <= MAX_W:
                self._home.set_plug(name, power_w)

    def tick(self) -> None:
        """Publish what has changed, or is due again."""
        _, meter, solar, prices = self._topics
        if not (self._played or meter or solar or prices):
            return
        truth = self._home.truth()
        if Fault.MUTE_PLUGS in truth.faults:
            return
        for name, topic in self._played.items():
            self._send(topic, truth.plugs_w.get(name, 0), truth.time_s, REPEAT_S)
        if meter and Fault.METER_OFFLINE not in truth.faults:
            self._send(meter, self._home.meter_reading_w(), truth.time_s, 1)
        if solar:
            self._send(solar, truth.solar_w, truth.time_s, REPEAT_S)
        if prices:
            self._send_prices(prices, truth.time_s)

    def _send(self, topic: str, power_w: float, now_s: float, repeat_s: float) -> None:
        payload = f"{round(power_w, 1):g}"
        if self._is_due(topic, payload, now_s, repeat_s):
            self.link.publish(topic, payload)

    def _is_due(self, topic: str, news: object, now_s: float, repeat_s: float) -> bool:
        last, sent_s = self._sent.get(topic, (None, -math.inf))
        due = news != last or not 0 <= now_s - sent_s < repeat_s  # a reset turns time back
        if due:
            self._sent[topic] = news, now_s
        return due

    def _send_prices(self, topic: str, moment_s: float) -> None:
        """In evcc's shape, and stamped by the clock, which a daemon shares."""
        local = datetime.fromtimestamp(moment_s, self._zone)
        last_day = local.date() + timedelta(local.hour >= PRICES_OUT_HOUR)
        if not self._is_due(topic, last_day, moment_s, DAY_S):
            return
        known_s = datetime.combine(last_day + timedelta(1), time(), self._zone).timestamp()
        first = int(self._home.plant.now_s // QUARTER_S)
        sides: tuple[list[object], list[object]] = [], []
        for start_s in range(first * QUARTER_S, (first + MAX_QUARTERS) * QUARTER_S, QUARTER_S):
            middle_s = self._home.moment_s(start_s + QUARTER_S / 2)
            if middle_s >= known_s:
                break
            start, end = (
                datetime.fromtimestamp(start_s + s, UTC).isoformat() for s in (0, QUARTER_S)
            )
            for rates, price in zip(sides, self._home.load.prices(middle_s), strict=True):
                if price is not None:
                    rates.append({"start": start, "end": end, "value": price})
        for side, rates in zip(("import", "export"), sides, strict=True):
            if rates:
                self.link.publish(f"{topic}/{side}", json.dumps(rates), retain=True)
