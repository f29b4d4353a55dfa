"""What a table's columns mean: which hold readings, and which say whose they are."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np

from emu.history.cells.numbers import is_number, is_reading
from emu.history.cells.shapes import Cells
from emu.history.cells.times import halves, read_stamps
from emu.history.cells.units import is_unit, measure_of, unit_in
from emu.history.cells.words import Meanings, holds_id, known_words, meanings, words_of
from emu.history.formats.text import read_blocks
from emu.history.sensor import FLOWS, NOT_ELECTRICITY, Sensor, gist, plain
from emu.history.tables.flow_paths import summed_paths
from emu.history.tables.header import TIME_NAMES, TableHead
from emu.history.tables.shelly import shelly_phases
from emu.history.tables.suppliers import Supplier, supplier_of
from emu.history.tables.time_columns import TimeLayout, find_timing

LABELS_FILE = "labels.dat"  # where UK-DALE and REDD name their channels
WHOLE_HOUSE = "aggregate"  # what REFIT and UK-DALE call the mains

# In the long form, a row holds one value, and tags that say whose it is.
_VALUE_NAMES = ("value", "state")
_TAG_NAMES = {
    *("entity id", "entity", "statistic id", "series", "name", "sensor", "device", "appliance"),
    *("topic", "metric", "channel", "measurement", "field", "tags", "unit", "unit of measurement"),
}
_INFLUX_OWN = {"", "result", "table", "_start", "_stop"}
_CALENDAR = frozenset({"year", "month", "day", "hour"})
_TELLING = FLOWS | {"other", "money", "fee", "tariff", "phase", "power", "energy", "counter"}
_TELLING |= {"battery", "discharge"}
_WHOLE_NAMES = {"home": "consumption", "roof": "generation"}
_DIRECTIONS = frozenset({"import", "export", "net"})
_MOST_TAG_VALUES = 20  # among the samples

# A "name" is the owner's for a sensor. Of "words" only the known ones count, so that a quality
# flag or an address parts no rows. A "register" or "meter" parts them, but is shown by its number.
TagKind = Literal["name", "words", "register", "meter"]


@dataclass(frozen=True)
class Quantity:
    """A column of readings, or the sum of some."""

    name: str
    columns: tuple[int, ...]
    unit: str | None = None
    aliases: tuple[str, ...] = ()
    meanings: Meanings = frozenset()
    leg: str = ""


@dataclass(frozen=True)
class ColumnLayout:
    header: list[str]
    width: int
    timing: TimeLayout
    tags: dict[int, TagKind]
    quantities: list[Quantity]
    supplier: Supplier | None
    has_second_table: bool
    status: int | None  # the column that may say why a cell is empty

    @property
    def time_name(self) -> str:
        return self.header[self.timing.stamp.columns[0]] if self.header else ""

    @property
    def on_change(self) -> bool:
        """Whether this is Home Assistant's export, which has a row only where a state changes."""
        return plain(self.time_name) in ("last changed", "last updated")

    def sensor(self, cells: tuple[str, ...], quantity: Quantity, meter: int) -> Sensor:
        """The sensor of a quantity, in the rows whose tags hold these cells."""
        kinds = [(c, kind) for c, kind in zip(cells, self.tags.values(), strict=True) if c]
        tags = [cell for cell, kind in kinds if kind != "meter"]
        names = [cell for cell, kind in kinds if kind == "name"]
        own = [] if names and plain(quantity.name) in _VALUE_NAMES else [quantity.name]
        # InfluxDB 1 writes its tags in one cell, as "domain=sensor,entity_id=kettle".
        values = [value for tag in names for value in re.findall(r"=([^,]+)", tag)]
        units = [tag for tag in tags if is_unit(tag) and tag.lower() != "a"]  # that may be a phase
        units += filter(None, map(unit_in, tags))
        said = frozenset().union(*map(meanings, tags)) - {"id"}
        # A row's direction overrules a column's, unless the column's is the plainer of the two.
        plainer = quantity.meanings & _DIRECTIONS and not said & _DIRECTIONS
        by_row = said & FLOWS and not plainer
        said = said | (quantity.meanings - FLOWS) if by_row else (said - FLOWS) | quantity.meanings
        # Beside a column that says what it holds, a name is the customer's.
        shown = [
            known_words(tag) if quantity.meanings & FLOWS and " " in tag else tag for tag in tags
        ]
        shown = [known_words(text) if _identifies(text) else text for text in shown + own]
        return Sensor(
            label=" ".join(filter(None, [*shown, f"meter {meter + 1}" * bool(meter)]))
            or f"column {quantity.columns[0] + 1}",
            names=(*filter(None, cells), *values, *own, *quantity.aliases),
            unit=quantity.unit or next(iter(units), None),
            leg=quantity.leg,
            meanings=said,
            meter=meter,
            column=quantity.columns[0],
            is_register=any(kind != "name" for kind in self.tags.values()) and not self.on_change,
        )


def _identifies(text: str) -> bool:
    """An entity id may hold a device's serial number, but is needed to choose the sensor."""
    return holds_id(text) and not re.fullmatch(r"[a-z_]+\.\w+", text)


def telling_words(cell: str) -> str:
    """What a cell of a "words" tag says of its row's direction, unit or tariff, if anything."""
    if (is_unit(cell.strip()) and len(cell.strip()) > 1) or cell.strip() == "W":
        return cell.strip()
    if not meanings(cell) & _TELLING and not measure_of(unit_in(cell)):
        return ""
    return known_words(cell) or "cost"


def find_layout(
    path: Path, head: TableHead, time_column: str | None, asked: Sequence[str] = ()
) -> ColumnLayout:
    """`asked` are the names of the sensors that the owner wants."""
    header = head.names
    width = len(header) or Counter(map(len, head.samples)).most_common(1)[0][0]
    names = header or [f"column {at + 1}" for at in range(width)]
    timing = find_timing(path, head, names, time_column)
    own = _finest_table(head, names, timing)
    if own.start:
        samples = [[""] * own.start + row[own.start : own.stop] for row in head.samples]
        timing = find_timing(path, replace(head, samples=samples), names, time_column)
    rest = [
        at
        for at in own
        if at not in timing.columns
        and names[at].lower() not in _INFLUX_OWN
        and plain(names[at]) not in TIME_NAMES
    ]
    influx = "_value" in map(str.lower, names)
    values = [at for at in rest if plain(names[at]) in _VALUE_NAMES]
    supplier = supplier_of(header)
    tags: dict[int, TagKind] = {}
    for at in [at for at in rest if not (supplier and supplier.ignores(names[at]))]:
        cells = head.column(at)
        is_text = bool(cells) and not any(map(is_reading, cells))
        # Without a column of values, a column of numbers called "appliance" is a reading.
        if (influx and at not in values) or (
            plain(names[at]) in _TAG_NAMES and (values or is_text)
        ):
            tags[at] = "name"
        elif at not in values and header and (kind := _tag_kind(names[at], cells)):
            # The owner may name rows by a code that emu does not know.
            is_code = kind == "words" and any(c in asked and not meanings(c) for c in cells)
            tags[at] = "register" if is_code else kind
    named = "name" in tags.values()
    columns = values if influx or (named and "state" in map(plain, names)) else rest
    quantities = [_quantity(head, names, at, supplier) for at in columns if at not in tags]

    if any(_is_asked_power(each, asked) for each in quantities):
        # A logger's column is one sensor, whatever tariff or mode is noted beside it.
        tags = {at: kind for at, kind in tags.items() if kind == "name" or _gives_unit(head, at)}

    stem = re.sub(r"(\.(csv|tsv|txt|dat|gz|xlsx|xml|zip))+$", "", path.name, flags=re.I)
    readings = [each for each in quantities if not each.meanings & NOT_ELECTRICITY] or quantities
    if phases := shelly_phases(header, width):
        in_wh = {at for pair in phases.values() for at in pair}
        quantities = [each for each in quantities if each.columns[0] not in in_wh]
        quantities += _shelly_quantities(header, phases, stem)
        timing = replace(timing, marks="start")
    elif paths := summed_paths(header):
        quantities = _with_whole_flows(quantities, paths)
    elif readings and (len(readings) == 1 or not header):
        # A file with one sensor answers to its own name too.
        only, label = readings[0], _channel_label(path, stem)
        quantities[quantities.index(only)] = replace(
            only,
            name=only.name if header else label or stem,
            aliases=only.aliases if named and values else (*only.aliases, stem, only.name),
            leg=stem if label else "",
        )
    status = next((at for at in rest if "status" in words_of(names[at])), None)
    return ColumnLayout(header, width, timing, tags, quantities, supplier, len(own) < width, status)


def _is_asked_power(quantity: Quantity, asked: Sequence[str]) -> bool:
    name = gist(quantity.name)
    if not name or quantity.meanings & {"money"} or name in ("energy", *_VALUE_NAMES):
        return False
    return name in map(gist, asked) and measure_of(quantity.unit) != "energy"


def _gives_unit(head: TableHead, at: int) -> bool:
    return any(measure_of(unit_in(cell)) for cell in head.column(at))


def _finest_table(head: TableHead, names: list[str], timing: TimeLayout) -> range:
    """Its columns, where tables with times of their own stand side by side."""
    first = names.index(name := names[timing.stamp.columns[0]])
    starts = [
        at
        for at in range(first, len(names))
        if at == first or (name and names[at] == name and head.column(at) != head.column(first))
    ]
    if len(starts) == 1:
        return range(len(names))

    def step_s(at: int) -> float:
        texts = [halves(cell)[0] for cell in head.column(at)]
        seconds = read_stamps(Cells(texts, Path(), np.arange(len(texts))))["seconds"]
        steps_s = np.abs(np.diff(seconds[~np.isnan(seconds)]))
        return float(np.median(steps_s)) if len(steps_s) else np.inf

    tables = [range(a, b) for a, b in pairwise([0, *starts[1:], len(names)])]
    return min(zip(starts, tables, strict=True), key=lambda table: step_s(table[0]))[1]


def _tag_kind(name: str, cells: list[str]) -> TagKind | None:
    said = meanings(name)
    if not cells or len(set(cells)) > _MOST_TAG_VALUES or "remark" in said or unit_in(name):
        return None
    is_text = not any(map(is_number, cells))
    if "register" in said and (is_text or all(cell.isdigit() and len(cell) < 3 for cell in cells)):
        return "register"
    if ("id" in said or not said) and all(re.fullmatch(r"[^.,]*\d{6}[^.,]*", c) for c in cells):
        return "meter" if "id" in said or len(set(cells)) <= 2 < len(cells) else None
    return "words" if not any(map(is_reading, cells)) else None


def _quantity(head: TableHead, names: list[str], at: int, supplier: Supplier | None) -> Quantity:
    name, number = names[at], f"column {at + 1}"
    # Beside a meter's id stands its owner's name, which may be Max or Price.
    said, cells = meanings(known_words(name) if _identifies(name) else name), head.column(at)
    if not said & FLOWS and known_words(name) == words_of(name):
        said |= {flow for word, flow in _WHOLE_NAMES.items() if word in said}
    own_unit = head.units[at] if at < len(head.units) else ""
    unit = own_unit if is_unit(own_unit) else unit_in(name)
    if said & (FLOWS | {"value", "energy"}) or not head.names:
        above = [row[at] for row in head.preamble if at < len(row) and len(row) >= len(names) > 2]
        everywhere = [cell for row in head.preamble for cell in row]
        unit = unit or _unit_above(above) or _unit_above(everywhere)
        if not said & FLOWS:
            said |= _flow_above(above) or _flow_above(everywhere)
    if unit and measure_of(unit) and not said & {"money", "other"}:
        said -= {"id"} | ({"remark"} if re.search(r"\d ?min", name) else set())
    is_calendar = said & _CALENDAR and said <= _CALENDAR | {"tariff"} and not unit
    is_text = bool(cells) and not any(map(is_reading, cells)) and plain(name) not in _VALUE_NAMES
    if is_calendar or is_text or (supplier and supplier.ignores(name)):
        said |= {"remark"}
    if re.search(r"[$€£¢]|\b(p|c|ct) ?/ ?kwh", name, re.I):
        said |= {"money"}
    repeated = names.count(name) > 1
    return Quantity(
        number if repeated else name, (at,), unit, (name if repeated else number,), said
    )


def _unit_above(cells: list[str]) -> str | None:
    """The one unit that the lines above the table name. One after a number is a total's."""
    named = (unit_in(cell) for cell in cells if not re.search(r"\d ?k?wh?\b", cell, re.I))
    units = {unit.lower(): unit for unit in named if unit and measure_of(unit)}
    return next(iter(units.values())) if len(units) == 1 else None


def _flow_above(cells: list[str]) -> Meanings:
    """The one direction that the lines above the table name. Any file may be called an export."""
    short = (cell for cell in cells if len(words_of(cell).split()) <= 4)
    said = (meanings(re.sub(r"(?i)export(ed)?|product\b|produkt\b", "", cell)) for cell in short)
    flows = frozenset().union(*said) & {"import", "export", "consumption", "generation"}
    return flows if len(flows) == 1 else frozenset()


def _with_whole_flows(
    quantities: list[Quantity], paths: dict[str, tuple[int, ...]]
) -> list[Quantity]:
    parts = {at for columns in paths.values() for at in columns}
    unit = next((each.unit for each in quantities if each.columns[0] in parts), None)
    return [
        *(
            replace(q, meanings=q.meanings | {"remark"}) if q.columns[0] in parts else q
            for q in quantities
        ),
        *(Quantity(name, columns, unit, (), meanings(name)) for name, columns in paths.items()),
    ]


def _shelly_quantities(
    header: list[str], phases: dict[str, tuple[int, int]], stem: str
) -> list[Quantity]:
    quantities = []
    for side, flow in enumerate(("import", "export")):
        said = frozenset({flow, "per-interval"})
        whole = said | {"all phases"} if len(phases) > 1 else said
        columns = tuple(pair[side] for pair in phases.values())
        quantities.append(Quantity("total", columns, "Wh", (stem, WHOLE_HOUSE), whole, flow))
        for phase, pair in phases.items():
            aliases = (header[pair[0]],) if header else ()
            quantities.append(
                Quantity(f"phase_{phase}", (pair[side],), "Wh", aliases, said | {"phase"}, flow)
            )
    return quantities


def _channel_label(path: Path, stem: str) -> str | None:
    channel = re.fullmatch(r"channel_(\d+)", stem, re.I)
    labels = path.with_name(LABELS_FILE)
    if not channel or not labels.is_file():
        return None
    rows = (line.split(maxsplit=1) for block in read_blocks(labels, None) for line in block)
    return next((row[1].strip() for row in rows if len(row) == 2 and row[0] == channel[1]), None)
