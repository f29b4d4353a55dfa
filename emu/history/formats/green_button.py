"""Green Button XML, North America's format for meter data, as the lines of a plain table."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException  # type: ignore[import-untyped]
from defusedxml.ElementTree import DefusedXMLParser  # type: ignore[import-untyped]

from emu.errors import EmuError
from emu.history.formats.text import MAX_MARKUP_BYTES, ByteSource, readable, too_much_markup
from emu.history.tables.rows import interval_header

_CHUNK_BYTES = 1 << 16
_LONGEST_ELEMENT_BYTES = 1 << 20
_DEEPEST = 50
_MOST_IDLE_ELEMENTS = 200_000  # in a row, with no reading among them
_UNITS = {"72": "Wh", "38": "W"}
_FLOWS = {"1": "import", "19": "export", "4": "net", "0": "import"}
_ELECTRICITY = ("0", "1", "2")  # commodities; 0 is "not said"
_TYPE_FIELDS = ("uom", "powerOfTenMultiplier", "flowDirection", "commodity")
# By the hours from UTC in winter, and whether there is summer time.
_ZONES = {
    (-4, True): "America/Halifax",
    (-5, True): "America/New_York",
    (-6, True): "America/Chicago",
    (-7, True): "America/Denver",
    (-7, False): "America/Phoenix",
    (-8, True): "America/Los_Angeles",
    (-10, False): "Pacific/Honolulu",
}


@dataclass
class _Entry:
    links: dict[str, list[str]] = field(default_factory=dict)  # by relation
    reading_type: dict[str, str] = field(default_factory=dict)
    readings: "array[float]" = field(default_factory=lambda: array("d"))  # start, length, value


class _Feed:
    """The parser's target. It builds no tree, so that memory follows the readings alone."""

    def __init__(self) -> None:
        self.entries = [_Entry()]
        self.closed_elements = self._idle = 0
        self._open: list[str] = []
        self._text = ""
        self._reading: dict[str, str] = {}
        self._offsets_s = {"tzOffset": 0, "dstOffset": 3600}

    @property
    def zone(self) -> str | None:
        """The home's. The readings' own times are Unix times."""
        return _ZONES.get((self._offsets_s["tzOffset"] // 3600, self._offsets_s["dstOffset"] > 0))

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition("}")[2]
        self._open.append(name)
        self._text, self._idle = "", self._idle + 1
        if len(self._open) > _DEEPEST or self._idle > _MOST_IDLE_ELEMENTS:
            raise ValueError
        if name == "entry" or (name == "ReadingType" and self.entries[-1].reading_type):
            self.entries.append(_Entry())
        elif name == "link":
            links = self.entries[-1].links.setdefault(attributes.get("rel", ""), [])
            links.append(attributes.get("href", "").rstrip("/"))

    def data(self, text: str) -> None:
        self._text = (self._text + text).lstrip()[:100]

    def end(self, tag: str) -> None:
        name, text = self._open.pop(), self._text.strip()
        self.closed_elements += 1
        if name == "IntervalReading":
            start, length = self._reading["start"], self._reading["duration"]
            value = self._reading.get("value") or "nan"
            self.entries[-1].readings.extend(map(float, (start, length, value)))
            self._reading, self._idle = {}, 0
        elif name in ("start", "duration", "value") and "IntervalReading" in self._open:
            self._reading[name] = text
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


def green_button_lines(source: ByteSource) -> Iterator[str]:
    feed = _parse(source)
    entries = feed.entries
    types = [entry for entry in entries if entry.reading_type]
    by_address = {link: entry for entry in types for link in entry.links.get("self", [])}
    # A MeterReading links to its ReadingType and to the collection of its blocks.
    channels: dict[str, _Entry] = {}
    for entry in entries:
        related = entry.links.get("related", [])
        for typed in [by_address[link] for link in related if link in by_address][:1]:
            channels |= dict.fromkeys([*related, *entry.links.get("self", [])], typed)
    latest = types[0] if types else _Entry()
    numbers: dict[tuple[int, str], int] = {}
    for entry in entries:
        latest = entry if entry.reading_type else latest
        own = [link.partition("/IntervalBlock")[0] for link in entry.links.get("self", [])]
        linked = [channels[link] for link in entry.links.get("up", []) + own if link in channels]
        kind = (linked[0] if linked else latest).reading_type
        unit, flow = _UNITS.get(kind.get("uom", "72")), _FLOWS.get(kind.get("flowDirection", "1"))
        power = kind.get("powerOfTenMultiplier") or "0"
        electric = kind.get("commodity", "1") in _ELECTRICITY
        if not (entry.readings and unit and flow and electric and power.lstrip("-").isdecimal()):
            continue
        if not numbers:
            yield interval_header(feed.zone)
        # Each series counts as a meter of its own, so that no two are added up unasked.
        series = (id(kind), own[0] if linked and own else "")
        meter, scale = numbers.setdefault(series, 100_000 + len(numbers)), float(f"1e{power}")
        unit = unit if kind else ""
        for at in range(0, len(entry.readings), 3):
            start, length, value = entry.readings[at : at + 3]
            yield f"{start:.0f},{start + length:.0f},{meter},{flow},{unit},{value * scale:f}"
    if not numbers:
        raise EmuError(
            f"{source.path}: is XML, but holds no Green Button readings of electricity. "
            "Download them as Green Button XML or as CSV."
        )
