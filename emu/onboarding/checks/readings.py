"""The readings of plugs, the meter and solar power: each alone, and whether they add up."""

from collections.abc import Iterator
from typing import NamedTuple

from emu.config import Config
from emu.mqtt.presets import Source
from emu.mqtt.tracker import MAX_APPLIANCE_W
from emu.onboarding.checks.finding import Finding
from emu.reading import Reading

FAST_S = 3  # with an inverter's own delay, this leaves a lag that can be made up for
LEAST_LOAD_W = 10  # no home draws less
# Readings of different moments, and solar power taken before the inverter's losses, disagree.
SLACK_W, SLACK_SHARE = 50, 0.05


class Heard(NamedTuple):
    """What one source sent while the doctor listened."""

    name: str
    source: Source
    latest: Reading
    pace_s: float | None
    peak_w: float | None = None


def judge_source(heard: Heard) -> Finding:
    name, source, (watts, cause, *_), pace_s, _ = heard
    if watts is None:
        cure = "Check it in Home Assistant."
        if not source.from_entities:
            cure = "Check the topic, and that the broker's access list (ACL) lets emu read it."
        if "no reading yet" in cause or "retained" in cause:
            cure += " A sender that reports only changes needs one while doctor listens."
        return Finding("FAIL", name, f"{cause.removeprefix(f'{name}: ')}. {cure}")
    if pace_s is not None and pace_s <= FAST_S:
        return Finding("ok", name, f"{watts:.0f} W, and a reading every {pace_s:.1f} s.")
    pace = "too few readings to tell its pace" if pace_s is None else f"one every {pace_s:.0f} s"
    return Finding(
        "warn",
        name,
        f"{watts:.0f} W, but {pace}. That is too slow unless it also reports each change "
        f"at once. {source.faster}",
    )


def judge_solar_source(heard: Heard) -> Finding:
    watts = heard.latest.watts
    if watts is None:
        text = f"{judge_source(heard).text} Many solar inverters are silent at night."
        return Finding("warn", "solar", text)
    if watts < -SLACK_W:
        return Finding("FAIL", "solar", f"{watts:.0f} W, which is below zero. Negate its scale.")
    if 0 < watts <= MAX_APPLIANCE_W / 1000 and watts != round(watts):
        return Finding(
            "warn", "solar", f"{watts:g} W. If that is kW, give its source scale = 1000."
        )
    return Finding("ok", "solar", f"{watts:.0f} W.")


def judge_excluded_source(heard: Heard) -> Finding:
    """Its pace hardly matters, since the meter tells of a start or a stop."""
    if (watts := heard.latest.watts) is None:
        return Finding("warn", heard.name, judge_source(heard).text)
    if 1 < watts <= MAX_APPLIANCE_W / 1000 and watts != round(watts):
        return Finding("warn", heard.name, f"{watts:g} W. If that is kW, set its scale = 1000.")
    return Finding("ok", heard.name, f"{watts:.0f} W, which the battery leaves alone.")


def judge_peak(heard: Heard, on_w: float) -> Iterator[Finding]:
    """A plug that never reaches `on_w` is never covered."""
    peak_w = heard.peak_w
    if peak_w is None or peak_w >= on_w:
        return
    text = f"No reading reached on_w = {on_w:g}, from which emu hides it. The highest: {peak_w:g}."
    if on_w <= 1000 * peak_w <= MAX_APPLIANCE_W:
        scale = 1000 * heard.source.scale
        cure = f"If it was on, the plug reports kW: put scale = {scale:g} in its source."
    elif peak_w > MAX_APPLIANCE_W / 1000:
        cure = "If it was on, lower on_w."
    else:
        cure = "If it was on, its source names another plug."
    yield Finding("warn", heard.name, f"{text} {cure} If not, switch it on while doctor listens.")


def judge_balance(
    config: Config, meter_w: float, battery_w: float, solar_w: float | None, will_test: bool
) -> Iterator[Finding]:
    """What the grid, the battery and the sun supply together is the load, which is above zero."""
    load_w = meter_w - battery_w + (solar_w or 0)
    slack_w = SLACK_W + SLACK_SHARE * (abs(battery_w) + (solar_w or 0))
    if load_w < -slack_w:
        source = config.meter.source if config.meter else None
        flip = "negate its source's scale" if source else "switch flip_reading in [meter]"
        matters = config.needs_meter and not will_test
        # Where no solar power is read, panels look just like a reversed meter.
        yield Finding(
            "FAIL" if matters and solar_w is not None else "warn",
            "meter",
            f"By its reading the house makes {-load_w:.0f} W, where it should use some. If you "
            "have solar panels that emu does not read, give them a source in [solar]. If not, the "
            f"meter counts the wrong way: {flip}. With --test-step, doctor tells which.",
            "The readings add up to a load below zero.",
            undecided=matters,
        )
    elif abs(load_w) < LEAST_LOAD_W:
        yield Finding(
            "warn",
            "meter",
            "It shows no load beside the battery's and solar power, so it may measure the "
            "inverter alone. Switch on a kettle, and check that its reading rises.",
        ).public()
