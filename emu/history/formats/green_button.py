"""Green Button XML, North America's format for meter data, as the lines of a plain table."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import ParseError

import numpy as np
from defusedxml import DefusedXmlException  # type: ignore[import-untyped]
from defusedxml.ElementTree import DefusedXMLParser  # type: ignore[import-untyped]

from emu.errors import EmuError
from emu.history.formats.estimates import tell_of_estimates
from emu.history.formats.text import MAX_MARKUP_BYTES, ByteSource, readable, too_much_markup
from emu.history.notes import Notes
from emu.history.power.counters import is_counter
from emu.history.tables.rows import interval_header
from emu.series import Floats

_CHUNK_BYTES = 1 << 16
_LONGEST_ELEMENT_BYTES = 1 << 20
_DEEPEST = 50
_MOST_IDLE_ELEMENTS = 200_000  # in a row, with no reading among them
_UNITS = {"72": "Wh", "38": "W"}
_FLOWS = {"1": "import", "19": "export", "4": "net", "0": "import"}
_ELECTRICITY = ("0", "1", "2")  # commodities; 0 is "not said"
_TYPE_FIELDS = (
    *("uom", "powerOfTenMultiplier", "flowDirection", "commodity"),
    *("accumulationBehaviour", "intervalLength"),
)
_STRUCTURE = {"entry", "ReadingType", "IntervalBlock", "link"}
_READING_FIELDS = {"start", "duration", "value", "quality"}
_RUNNING_TOTALS = ("1", "2", "3", "9")  # kinds of accumulation
_FORECAST = "12"  # a quality
_ESTIMATES = ("7", "8", "9", "10", "15")  # edited, estimated, questionable, corrected for weather
# By the hours from UTC in winter, and whether there is summer time.
_ZONES = {
    (-3.5, True): "America/St_Johns",
    (-4, True): "America/Halifax",
    (-4, False): "America/Puerto_Rico",
    (-5, True): "America/New_York",
    (-6, True): "America/Chicago",
    (-6, False): "America/Regina",
    (-7, True): "America/Denver",
    (-7, False): "America/Phoenix",
    (-8, True): "America/Los_Angeles",
    (-9, True): "America/Anchorage",
    (-10, False): "Pacific/Honolulu",
}


@dataclass
class _Entry:
    links: dict[str, list[str]] = field(default_factory=dict)  # by relation
    reading_type: dict[str, str] = field(default_factory=dict)
    # Four numbers for each: its start and length, or NaN; its value; 1 if that is an estimate.
    readings: "array[float]" = field(default_factory=lambda: array("d"))
    # For each block: the place of its first reading, then its own start and length, or NaN.
    blocks: list[list[float]] = field(default_factory=list)


class _Feed:
    """The parser's target. It builds no tree, so that memory follows the readings alone."""

    def __init__(self) -> None:
        self.entries = [_Entry()]
        self.closed_elements = self.forecasts = self._idle = 0
        self._open: list[str] = []
        self._text = ""
        self._reading: dict[str, str] = {}
        self._offsets_s = {"tzOffset": 0, "dstOffset": 3600}

    @property
    def zone(self) -> str | None:
        """The home's. The readings' own times are Unix times."""
        return _ZONES.get((self._offsets_s["tzOffset"] / 3600, self._offsets_s["dstOffset"] > 0))

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition("}")[2]
        self._open.append(name)
        self._text, self._idle = "", self._idle + 1
        if len(self._open) > _DEEPEST or self._idle > _MOST_IDLE_ELEMENTS:
            raise ValueError
        if name not in _STRUCTURE:
            return
        if name == "entry" or (name == "ReadingType" and self.entries[-1].reading_type):
            self.entries.append(_Entry())
        elif name == "IntervalBlock":
            self.entries[-1].blocks.append([len(self.entries[-1].readings) // 4, np.nan, np.nan])
        elif name == "link":
            links = self.entries[-1].links.setdefault(attributes.get("rel", ""), [])
            links.append(attributes.get("href", "").rstrip("/"))

    def data(self, text: str) -> None:
        self._text = (self._text + text).lstrip()[:100]

    def end(self, tag: str) -> None:
        name, text = self._open.pop(), self._text.strip()
        self.closed_elements += 1
        if name == "IntervalReading":
            get = self._reading.get
            value, quality = get("value"), get("quality")
            if quality == _FORECAST:
                value, self.forecasts = None, self.forecasts + 1
            numbers = (get("start") or "nan", get("duration") or "nan", value or "nan")
            self.entries[-1].readings.extend((*map(float, numbers), quality in _ESTIMATES))
            self._reading, self._idle = {}, 0
        elif name in _READING_FIELDS and "IntervalReading" in self._open:
            self._reading[name] = text
        elif name in ("start", "duration") and self._open[-2:] == ["IntervalBlock", "interval"]:
            self.entries[-1].blocks[-1][1 if name == "start" else 2] = float(text)
        elif name in _TYPE_FIELDS and self._open[-1:] == ["ReadingType"]:
            self.entries[-1].reading_type[name] = text
        elif name in self._offsets_s and text.removeprefix("-").isdecimal():
            self._offsets_s[name] = int(text)

    def close(self) -> None:
        """The parser calls this at the document's end."""


def _parse(source: ByteSource) -> _Feed:
    path, feed = source.path, _Feed()
    if source.size > MAX_MARKUP_BYTES:
        raise too_much_markup(path)
    parser = DefusedXMLParser(target=feed, forbid_dtd=True)
    size = size_at_last_element = 0
    try:
        with readable(path):
            while chunk := source.stream.read(_CHUNK_BYTES):
                before = feed.closed_elements
                parser.feed(chunk if size else chunk.lstrip())
                size += len(chunk)
                if size > MAX_MARKUP_BYTES:
                    raise too_much_markup(path)
                if feed.closed_elements > before:
                    size_at_last_element = size
                elif size - size_at_last_element > _LONGEST_ELEMENT_BYTES:
                    raise ValueError
        parser.close()
    except DefusedXmlException:
        raise EmuError(
            f"{path}: has a DOCTYPE or entities, as a web page may but no meter's download does. "
            "Download it again, as Green Button XML or as CSV."
        ) from None
    except ParseError as error:
        raise EmuError(
            f"{path}, line {error.position[0]}: is damaged or cut-off XML. Download it again."
        ) from None
    except (ValueError, LookupError):
        return _Feed()
    return feed


@dataclass
class _Series:
    """The readings of one kind at one usage point."""

    kind: dict[str, str]
    point: str
    flow: str
    blocks: list[Floats] = field(default_factory=list)  # with rows as in `_Entry.readings`


def green_button_lines(source: ByteSource, notes: Notes) -> Iterator[str]:
    feed = _parse(source)
    every = _series_in(source.path, feed.entries)
    if not every:
        raise EmuError(
            f"{source.path}: is XML, but holds no Green Button readings of electricity. "
            "Download them as Green Button XML or as CSV."
        )
    yield interval_header(feed.zone)
    homes = {series.point for series in every if series.flow != "export"}
    estimates = 0
    # Each series counts as a meter of its own, so that no two are added up unasked.
    for meter, series in enumerate(every, start=100_000):
        rows, kind = np.concatenate(series.blocks), series.kind
        if kind.get("accumulationBehaviour") in _RUNNING_TOTALS:
            rows = _rises(rows)
        estimates += int(rows[:, 3].sum())
        flow = series.flow if not homes or series.point in homes else "export at another site"
        unit = _UNITS[kind.get("uom", "72")] if kind else ""
        scale = float(f"1e{kind.get('powerOfTenMultiplier') or 0}")
        channel, numbers = f"{meter},{flow},{unit}", iter(rows.ravel().data)
        for start, length, value, _ in zip(*[numbers] * 4, strict=True):
            yield f"{round(start)},{round(start + length)},{channel},{value * scale:f}"
    tell_of_estimates(notes, feed.forecasts, estimates)


def _series_in(path: Path, entries: list[_Entry]) -> list[_Series]:
    types = [entry for entry in entries if entry.reading_type]
    by_address = {link: entry for entry in types for link in entry.links.get("self", [])}
    # A MeterReading links to its ReadingType and to the collection of its blocks.
    channels: dict[str, _Entry] = {}
    for entry in entries:
        related = entry.links.get("related", [])
        for typed in [by_address[link] for link in related if link in by_address][:1]:
            channels |= dict.fromkeys([*related, *entry.links.get("self", [])], typed)
    latest = types[0] if types else _Entry()
    series: dict[tuple[int, str], _Series] = {}
    for entry in entries:
        latest = entry if entry.reading_type else latest
        own = [link.partition("/IntervalBlock")[0] for link in entry.links.get("self", [])]
        links = entry.links.get("up", []) + own
        linked = [channels[link] for link in links if link in channels]
        kind = (linked[0] if linked else latest).reading_type
        unit, flow = _UNITS.get(kind.get("uom", "72")), _FLOWS.get(kind.get("flowDirection", "1"))
        power = kind.get("powerOfTenMultiplier") or "0"
        electric = kind.get("commodity", "1") in _ELECTRICITY
        if entry.readings and unit and flow and electric and re.fullmatch(r"-?\d+", power):
            point = "".join(re.findall(r"UsagePoint/([^/ ]+)", " ".join(links))[:1])
            key = (id(kind), point + (own[0] if linked and own else ""))
            rows = _timed_rows(path, entry, kind.get("intervalLength", ""))
            series.setdefault(key, _Series(kind, point, flow)).blocks.append(rows)
    return list(series.values())


def _timed_rows(path: Path, entry: _Entry, usual_length: str) -> Floats:
    """Readings with no time of their own follow on from their block's start."""
    rows = np.frombuffer(entry.readings).reshape(-1, 4)
    stops = [int(block[0]) for block in entry.blocks[1:]] + [len(rows)]
    for (first, start_s, block_s), stop in zip(entry.blocks, stops, strict=False):
        block = rows[int(first) : stop]
        length_s = float(usual_length) if usual_length.isdecimal() else 0
        block[np.isnan(block[:, 1]), 1] = length_s or block_s / max(1, len(block))
        following_s = start_s + np.cumsum(block[:, 1]) - block[:, 1]
        np.copyto(block[:, 0], following_s, where=np.isnan(block[:, 0]))
    if not np.isfinite(rows[:, :2]).all():
        raise EmuError(f"{path}: has Green Button readings with no time. Download them as CSV.")
    return rows


def _rises(rows: Floats) -> Floats:
    """Of a counter, which is read at each period's end. Some call plain intervals one too."""
    rows = rows[np.isfinite(rows[:, 2])]
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    if is_counter(rows[:, 2], named_so=True) is False:
        return rows
    read_s, rises = rows[:, 0] + rows[:, 1], np.diff(rows[:, 2])
    spans = np.column_stack([read_s[:-1], np.diff(read_s), rises, rows[1:, 3]])
    return np.asarray(spans[(rises >= 0) & (spans[:, 1] > 0)])
