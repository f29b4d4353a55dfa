"""What the readings during a test step say of the battery, the meter and solar power."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from emu.config import Config
from emu.control.limits import MAX_LAG_S
from emu.onboarding.checks.finding import Finding

LEAST_SOLAR_W = 500  # with less, throttling cannot be told from the step itself
# Room for losses, a wavering load and steps of 1 % of a rating, but not for half the power.
CLOSE_SHARE, SMALL_W, LARGE_SHARE = 0.35, 300, 0.1
REPEAT_W = 30
BEYOND_ZERO_W = 50
GRID_UNTRIED = (
    "Its grid set point was not tried. Test again below 95 % of charge, while the meter shows "
    "under 750 W with the battery idle."
)
THROTTLED_W, THROTTLED_SHARE = 150, 0.1

# By the way that the battery's reading and the meter went as it was told to charge; 0 is unknown.
_SIGNS = {
    (1, 1): Finding("ok", "sign", "Told to charge, the battery and the meter both showed it."),
    (1, 0): Finding(
        "warn",
        "sign",
        "Told to charge, the battery reported charging, but no meter confirmed it. "
        "Check in the maker's app that it did charge.",
    ),
    (1, -1): Finding(
        "FAIL",
        "sign",
        "The battery reported charging, but the meter fell. If the maker's app showed charging, "
        "the meter is reversed: switch flip_reading in [meter], or negate its source's scale. "
        "Otherwise switch both flip_command and flip_reading in [inverter]. If the home is "
        "exporting, the meter may instead drop the sign.",
    ),
    (-1, 1): Finding(
        "FAIL",
        "sign",
        "The meter showed charging, but the battery reported the opposite. "
        "Switch flip_reading in [inverter], and test again.",
    ),
    (-1, 0): Finding(
        "FAIL",
        "sign",
        "Told to charge, the battery reported discharging. If the maker's app agrees, switch "
        "flip_command in [inverter]; otherwise switch flip_reading.",
    ),
    (-1, -1): Finding(
        "FAIL",
        "sign",
        "Told to charge, it discharged. Switch flip_command in [inverter], and test again.",
    ),
}


MISPLACED = Finding(
    "FAIL",
    "meter",
    "The battery moved, but the meter did not. So it does not measure at the grid connection, "
    "where it would see the house, solar power and the battery together. Check its position "
    "in the inverter's settings, or name one at the grid connection in [meter]. If it reads 0 W "
    "while the home exports, it gives import only.",
).public()


class Seen(NamedTuple):
    battery_w: float
    meter_w: float | None
    solar_w: float | None
    soc_pct: float | None
    in_control: bool | None

    @property
    def supply_w(self) -> float | None:
        """The meter and solar power together, which a passing cloud leaves unchanged."""
        return None if self.meter_w is None else self.meter_w + (self.solar_w or 0)

    @property
    def sun_w(self) -> float | None:
        """Solar power or, where that is not read, the part of it that the load leaves over."""
        if self.solar_w is None and self.meter_w is not None:
            return self.battery_w - self.meter_w
        return self.solar_w


def close_to(power_w: float, expected_w: float) -> bool:
    size_w = abs(expected_w)
    room_w = CLOSE_SHARE * min(size_w, SMALL_W) + LARGE_SHARE * max(size_w - SMALL_W, 0)
    return abs(power_w - expected_w) <= room_w


class Move(NamedTuple):
    """One change of the command, and what followed."""

    asked_w: float
    start: Seen
    end: Seen
    battery_s: float | None = None  # until each reading was half-way
    meter_s: float | None = None

    @property
    def battery_w(self) -> float:
        return self.end.battery_w - self.start.battery_w

    @property
    def meter_w(self) -> float | None:
        start_w, end_w = self.start.supply_w, self.end.supply_w
        return None if start_w is None or end_w is None else end_w - start_w

    @property
    def followed(self) -> bool:
        return close_to(self.battery_w, self.asked_w)

    @property
    def metered(self) -> bool:
        """Whether the meter, if there is one, moved with the battery."""
        return self.meter_w is None or close_to(self.meter_w, self.battery_w)

    @property
    def still(self) -> bool:
        return abs(self.battery_w) < REPEAT_W / 2 and not self.way(self.meter_w)

    def way(self, change_w: float | None) -> int:
        """1 for a change as large as was asked, -1 for its opposite, and 0 for any other."""
        return next((way for way in (1, -1) if close_to(change_w or 0, way * self.asked_w)), 0)

    def reversed(self) -> "Move":
        return self._replace(asked_w=-self.asked_w, start=self.end, end=self.start)

    def repeats(self, other: "Move") -> bool:
        return abs((self.meter_w or 0) - (other.meter_w or 0)) <= REPEAT_W

    def figures(self) -> dict[str, float]:
        found = {"asked_w": self.asked_w, "battery_w": self.battery_w, "meter_w": self.meter_w}
        return {key: round(value) for key, value in found.items() if value is not None}


def judge_charge(move: Move) -> Iterator[Finding]:
    battery_way, meter_way = move.way(move.battery_w), move.way(move.meter_w)
    if move.followed and move.metered and move.meter_w is not None:
        meter_way = 1
    if not battery_way:
        yield _wrong_power("sign", move)
        return
    yield _SIGNS[battery_way, meter_way].public()._replace(figures=move.figures())
    if not move.metered:
        unmoved = abs(move.meter_w or 0) < move.asked_w / 4
        yield MISPLACED if unmoved else _wrong_meter(move)


def judge_discharge(move: Move) -> Finding:
    if not move.followed:
        return _wrong_power("discharge", move)
    if not move.metered:
        return _wrong_meter(move)
    shown = "the battery" if move.meter_w is None else "the battery and the meter both"
    text = f"Told to discharge, {shown} showed it."
    return Finding("ok", "discharge", text, figures=move.figures()).public()


def judge_crossing(move: Move) -> Iterator[Finding]:
    if not move.followed:
        yield _wrong_power("step", move)
    elif not move.metered:
        yield _wrong_meter(move)


def _wrong_power(subject: str, move: Move) -> Finding:
    told = "charge" if move.asked_w > 0 else "discharge"
    meter = "" if move.meter_w is None else f", and the meter by {move.meter_w:+.0f} W"
    if move.way(move.meter_w) == 1:
        cause = "So the profile reads the battery's power with a wrong sign or scale."
    else:
        cause = (
            f"Unless the battery cannot {told} so fast just now, the profile's command to {told} "
            "has a wrong code, sign or scale."
        )
    text = (
        f"Told to {told} at {abs(move.asked_w):.0f} W, the battery's reading moved by "
        f"{move.battery_w:+.0f} W{meter}. {cause}"
    )
    return Finding("FAIL", subject, text, figures=move.figures()).public()


def _wrong_meter(move: Move) -> Finding:
    low, high = sorted((move.start, move.end), key=lambda seen: seen.battery_w)
    low_w, true_w = low.meter_w or 0, (high.meter_w or 0) - abs(move.battery_w)
    cure = "emu needs one signed power, negative for export: name such a reading in [meter]."
    if true_w < 0 and abs(low_w) <= REPEAT_W:
        cause = f"It gives import only. {cure}"
    elif true_w < 0 and close_to(low_w, -true_w):
        cause = f"It drops the sign of an export. {cure}"
    else:
        cause = "Unless the load kept changing, its scale is wrong or it misses a phase."
    text = f"The battery moved by {move.battery_w:+.0f} W, but the meter by {move.meter_w:+.0f} W."
    return Finding("FAIL", "meter", f"{text} {cause}", figures=move.figures()).public()


def sides_seen(moves: Sequence[Move]) -> set[int]:
    """1 for import, and -1 for export."""
    readings_w = [seen.meter_w or 0 for move in moves for seen in (move.start, move.end)]
    return {side for side in (1, -1) if any(side * w >= BEYOND_ZERO_W for w in readings_w)}


def judge_sides(moves: Sequence[Move]) -> Finding:
    sides = sides_seen(moves)
    if len(sides) == 2:
        return Finding("ok", "meter", "It followed the battery on both sides of zero.").public()
    unseen, when = ("import", "in less sun") if -1 in sides else ("export", "at a lower load")
    text = (
        f"No {unseen} was within reach of a small power and the limits, so it is unproven that "
        f"the meter shows one. Test again {when}."
    )
    return Finding("warn", "meter", text).public()


def missed_target(target_w: float, seen: Seen) -> Finding:
    text = (
        f"Told to hold the meter at {target_w:.0f} W, it left it at {seen.meter_w or 0:.0f} W. "
        "Set use_grid_set_point = false in [inverter], or correct the profile's hold."
    )
    return Finding("FAIL", "grid", text, "It did not hold the meter at its target.")


def judge_delay(config: Config, moves: Sequence[Move]) -> Finding:
    delay_s = max(move.battery_s or 0 for move in moves)
    figures = {"battery_s": round(delay_s, 1)}
    text = f"The battery's reading was half-way after {delay_s:.1f} s."
    if moves[0].meter_s is not None:
        meter_s = max(move.meter_s or 0 for move in moves)
        figures["meter_s"] = round(meter_s, 1)
        text += f" The meter's was after {meter_s:.1f} s."
    slow = max(figures.values()) > MAX_LAG_S
    if slow:
        text += f" emu allows for no more than {MAX_LAG_S:g} s."
    elif abs(delay_s - config.policy.lag_s) > 1:
        text += f" Set lag_s = {round(delay_s)} in [policy]."
    return Finding("warn" if slow else "ok", "delay", text, figures=figures).public()


def judge_watchdog(dropped: bool, after: Seen, silent_s: float) -> Finding:
    if dropped and after.in_control:
        text = f"It had stopped after {silent_s} s, but runs by itself only after emu release."
        finding = Finding("warn", "revert", text)
    elif dropped:
        finding = Finding("ok", "revert", f"It had dropped the command after {silent_s} s.")
    elif after.in_control is False:
        text = "It says that it let go, but runs as before. Check in the maker's app why."
        finding = Finding("warn", "revert", text)
    else:
        text = (
            f"It still kept the command after {silent_s} s of silence. If emu's computer or "
            "network fails, the battery will go on. Another program that reads it may be the cause."
        )
        finding = Finding("FAIL", "revert", text)
    return finding.public()._replace(figures={"silent_s": silent_s})


def judge_release(count: int, changed: Mapping[str, tuple[object, object]], free: bool) -> Finding:
    if changed:
        listed = "; ".join(
            f"{name} was {was}, and is {now}" for name, (was, now) in changed.items()
        )
        text = f"The release did not restore every setting: {listed}. Put that right in its app."
        return Finding("FAIL", "release", text, "It did not restore every setting.")
    if not free:
        text = "After the release the battery did not run by itself again. Look in the maker's app."
        return Finding("FAIL", "release", text).public()
    restored = ", and each setting that emu changed is as before" * (count > 0)
    text = f"The battery has been handed back{restored}."
    return Finding("ok", "release", text, figures={"settings": count}).public()


def sun_fell(before: Seen, now: Seen) -> bool:
    if before.sun_w is None or now.sun_w is None or before.sun_w < LEAST_SOLAR_W:
        return False
    return before.sun_w - now.sun_w > max(THROTTLED_W, THROTTLED_SHARE * before.sun_w)


def judge_sun(config: Config, before: Seen, least: Seen, recovered: bool) -> Iterator[Finding]:
    """A cloud is unlikely to come as emu takes control and also leave as it hands back."""
    if not sun_fell(before, least):
        if before.solar_w is not None and before.solar_w >= LEAST_SOLAR_W:
            yield Finding("ok", "solar", "It stayed up while emu had control.").public()
        elif before.solar_w is not None:
            text = "Too little sun to tell whether control throttles it. Repeat this in sunshine."
            yield Finding("note", "solar", text).public()
        return
    fell = f"It fell from {before.sun_w:.0f} W to {least.sun_w:.0f} W while emu had control"
    if before.solar_w is None:
        text = "Export fell while emu had control. If nothing was switched on, solar is throttled."
        yield Finding("warn", "solar", text).public()
    elif recovered and _at_export_limit(config, least):
        text = "At the limit on export, the test's fixed command cost some. emu itself stores it."
        yield Finding("note", "solar", text).public()
    elif recovered:
        accepted = config.required_inverter().allow_solar_throttling
        yield Finding(
            "warn" if accepted else "FAIL",
            "solar",
            f"{fell}, and came back afterwards: the inverter throttles it. If it has a limit on "
            "export, put that in [limits] as max_export_w, so that emu stores what may not leave. "
            "Otherwise emu would cost you solar power: please send in the result of --share.",
            "It fell while emu had control, and came back afterwards.",
        )
    else:
        text = f"{fell}, and stayed low afterwards. That may be a cloud: repeat this in steady sun."
        yield Finding("warn", "solar", text, "It fell while emu had control, and stayed low.")


def _at_export_limit(config: Config, seen: Seen) -> bool:
    """Only the everyday policy charges to keep the whole house within it."""
    at_limit = seen.meter_w is not None and -seen.meter_w > config.limits.export_cap_w - THROTTLED_W
    return at_limit and config.policy.traits.targets_meter
