"""A simulated device's registers as a table, worked out from the device so that it stays true."""

from collections.abc import Iterator

from emu.simulator.devices.device import INPUT, Cell, Device, Key, Sensed

TYPES = {"h": "int16", "H": "uint16", "i": "int32", "I": "uint32", "f": "float32"}
SIGNS = "Positive battery_w charges, and positive meter_w imports. Addresses count from 0."

_AT_REST = Sensed(
    battery_w=0,
    soc_pct=0,
    meter_w=0,
    meter_v=0,
    asleep=False,
    exponent=0,
    solar_w=0,
    other_solar_w=0,
    has_meter=True,
)
# Each is moved in turn by an amount that every make's steps divide, to see which registers follow.
_MOVES = {
    "battery_w": (3000, -3000),
    "meter_w": (3000, -3000),
    "solar_w": (3000,),
    "other_solar_w": (3000,),
    "soc_pct": (50,),
    "meter_v": (200,),
}


def table_of_registers(device: Device) -> str:
    """This moves the device's sensors, so give it one that is not being served."""
    follows = _measurements(device)
    names = device.names()
    lines = [f"{'unit':5}{'table':9}{'address':16}{'type':15}{'access':13}holds"]
    listed: set[Key] = set()
    for cell in sorted(device.cells, key=lambda cell: (cell.keys[0], -len(cell.keys))):
        if (key := cell.keys[0]) in listed:  # a word of a wider value
            continue
        listed.update(cell.keys)
        access = "write, flash" if key in device.flash else "write" * (key in device.writable)
        if not (access or cell in follows or device.has_value(cell)):
            continue
        holds = " + ".join(follows.get(cell, [])).replace("+ -", "- ") or f"{device.get(cell):.10g}"
        kind = TYPES[cell.format] + " lo-hi" * (cell.low_word_first and len(cell.keys) > 1)
        table = "input" if cell.table == INPUT else "holding"
        address = f"{cell.address} (0x{cell.address:04X})"
        name = f"  ({names[key]})" if key in names else ""
        lines.append(
            f"{cell.unit:<5}{table:9}{address:16}{kind:15}{access or 'read':13}{holds}{name}"
        )
    return "\n".join([*lines, "", *filter(None, [device.block_writes]), SIGNS])


def _measurements(device: Device) -> dict[Cell, list[str]]:
    follows: dict[Cell, list[str]] = {}
    for field, moves in _MOVES.items():
        slopes = [dict(_slopes(device, field, move)) for move in moves]
        for cell in slopes[0].keys() | slopes[-1].keys():
            up, down = slopes[0].get(cell), slopes[-1].get(cell)
            terms = (
                {field: up} if up == down else {f"max({field}, 0)": up, f"min({field}, 0)": down}
            )
            follows.setdefault(cell, []).extend(
                f"{slope:.3g} * {term}" for term, slope in terms.items() if slope
            )
    device.show(_AT_REST, 0)
    return follows


def _slopes(device: Device, field: str, move: float) -> Iterator[tuple[Cell, float]]:
    """A register that jumps and then stays, as a status does, has none."""
    seen = []
    for share in (0, 0.5, 1):
        device.show(_AT_REST._replace(**{field: share * move}), 0)  # type: ignore[arg-type]
        seen.append({cell: device.get(cell) for cell in device.cells})
    for cell, start in seen[0].items():
        half, whole = seen[1][cell] - start, seen[2][cell] - start
        if abs(whole) > abs(half) > 0:
            yield cell, round(whole / move, 6)
