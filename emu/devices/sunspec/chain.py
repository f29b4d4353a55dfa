"""Finding a device's models, and reading and writing their points."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import NamedTuple

from emu.devices import words
from emu.devices.interfaces import DeviceError
from emu.devices.link import Link, Refused

BASES = (40000, 0, 50000)
MARKER = [0x5375, 0x6E53]  # "SunS"
END = 0xFFFF
COMMON = 1
# Its texts: offset and length.
MAKER, PRODUCT, VERSION, SERIAL = (2, 16), (18, 16), (42, 8), (50, 16)
MAX_MODELS = 100


class Point(NamedTuple):
    offset: int
    type: words.Type = "uint16"


class Model(NamedTuple):
    link: Link
    unit: int
    id: int
    address: int
    length: int
    common: "Model | None"  # which names the device that this model belongs to

    def read(self, *points: Point) -> list[float | None]:
        """In one request, since a scale factor may change between two."""
        first, count, places = _span(points, self.length)
        block = self.link.read(self.unit, self.address + first, count) if count > 0 else []
        return [words.decode(block[place], type) if place else None for place, type in places]

    def text(self, offset: int, count: int) -> str:
        block = self.link.read(self.unit, self.address + offset, count)
        data = b"".join(word.to_bytes(2) for word in block).partition(b"\0")[0]
        return "".join(filter(str.isprintable, data.decode(errors="replace"))).strip()

    def write(self, point: Point, value: float) -> None:
        if point.offset + words.size(point.type) > self.length + 2:
            raise DeviceError(f"{self.link.place}: model {self.id} is too short to be written")
        self.link.write(self.unit, self.address + point.offset, words.encode(value, point.type))

    def settle(self, wanted: Mapping[Point, float]) -> None:
        """Write, in order, the points that the device has and that differ."""
        if wanted:
            for (point, value), held in zip(wanted.items(), self.read(*wanted), strict=True):
                if held is not None and held != value:
                    self.write(point, value)

    def maker(self) -> str:
        return self.common.text(*MAKER) if self.common else ""

    def device_name(self) -> str:
        return self._named("serial", SERIAL)

    def device_model(self) -> str:
        return self._named("firmware", VERSION)

    def _named(self, label: str, point: tuple[int, int]) -> str:
        if not self.common:
            return "SunSpec device"
        name = f"{self.maker()} {self.common.text(*PRODUCT)}".strip()
        detail = self.common.text(*point)
        return f"{name} ({label} {detail})" if detail else name


@cache
def _span(
    points: tuple[Point, ...], length: int
) -> tuple[int, int, list[tuple[slice | None, words.Type]]]:
    """The offset and count of a request, and where each point is in its reply, if at all."""
    first, ends = min(p.offset for p in points), [p.offset + words.size(p.type) for p in points]
    last = min(max(ends), length + 2)
    places = [
        (slice(point.offset - first, end - first) if end <= last else None, point.type)
        for point, end in zip(points, ends, strict=True)
    ]
    return first, last - first, places


def scaled(value: float | None, exponent: float | None) -> float | None:
    if value is None or exponent is None or abs(exponent) > 10:
        return None
    return float(value * 10**exponent if exponent >= 0 else value / 10**-exponent)


def scan(link: Link, unit: int) -> dict[int, Model]:
    """The first model of each id."""
    return {model.id: model for model in reversed(list(_walk(link, unit)))}


def _walk(link: Link, unit: int) -> Iterator[Model]:
    address, common = _base(link, unit) + 2, None
    for _ in range(MAX_MODELS):
        try:
            id, length = link.read(unit, address, 2)
        except Refused as refusal:
            if refusal.no_such_register:  # some give no length after the end, or no end at all
                return
            raise
        if id in (END, 0) or address + length + 4 > 0x10000:
            return
        model = Model(link, unit, id, address, length, common)
        common = model if id == COMMON else common
        yield model
        address += 2 + length


def _base(link: Link, unit: int) -> int:
    for base in BASES:
        try:
            if link.read(unit, base, 2) == MARKER:
                return base
        except Refused as refusal:
            if not refusal.no_such_register:
                raise
    raise DeviceError(
        f"{link.place}: unit {unit} is no SunSpec device. Turn SunSpec on in its settings, "
        "or set another unit or profile"
    )
