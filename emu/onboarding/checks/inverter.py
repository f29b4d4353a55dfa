"""What the inverter says of itself: its state, its fallback and the owner's limits in it."""

from collections.abc import Iterator

from emu.config import Config
from emu.devices.interfaces import Description, InverterReading, OwnerLimits
from emu.errors import typed
from emu.onboarding.checks.finding import Finding

_LIMITS = {
    "reserve_pct": "a reserve of {:.0f} %",
    "ceiling_pct": "charging up to {:.0f} %",
    "max_charge_w": "charging at up to {:.0f} W",
    "max_discharge_w": "discharging at up to {:.0f} W",
    "max_import_w": "import up to {:.0f} W",
    "max_export_w": "export up to {:.0f} W",
}


def judge_inverter(
    config: Config, about: Description, reading: InverterReading, running: bool
) -> Iterator[Finding]:
    """`running` says that an emu on this computer has the inverter."""
    model = f"{about.model or 'Unnamed'}, whose set point acts on: {about.acts_on}."
    if reading.battery_w is None:
        text = f"{about.name} answers, but gives no battery power. Check profile and unit."
        yield Finding("FAIL", "inverter", text, f"{model} It gives no battery power.")
        return
    way = "charging" if reading.battery_w > 0 else "discharging"
    doing = f"{way} at {abs(reading.battery_w):.0f} W" if round(reading.battery_w) else "idle"
    charge = "" if reading.soc_pct is None else f", {reading.soc_pct:.0f} % full"
    yield Finding("ok", "inverter", f"{about.name}: {doing}{charge}.", model)

    rating_w = max(map(abs, config.battery.build().rated_bounds_w()))
    again = "" if config.policy.traits.learns else ", and train again"
    warnings = {
        "It gives no state of charge, so emu's estimate will drift.": reading.soc_pct is None,
        "It is asleep, and may take minutes to follow a command.": reading.asleep,
        f"It is rated {about.rating_w or 0:.0f} W, below the {rating_w:.0f} W in [battery]. "
        f"Lower those{again}.": about.rating_w and about.rating_w < 0.99 * rating_w,
    }
    yield from (Finding("warn", "inverter", text).public() for text, so in warnings.items() if so)
    if about.unfit:
        yield Finding("FAIL", "inverter", about.unfit).public()
    if running:
        yield Finding("note", "inverter", "An emu is running for it now.")
    elif reading.in_control:
        yield Finding(
            "warn",
            "inverter",
            "It is set to take commands, and no emu on this computer is giving any. Stop any "
            f"other program that drives it. If emu crashed, run: emu release {typed(config.path)}",
            "It is set to take commands already.",
        )
    yield from (Finding("note", "inverter", text).public() for text in about.unconfirmed)


def judge_risks(config: Config, about: Description) -> Iterator[Finding]:
    text = f"If emu crashes or its computer fails: {about.fallback}"
    if about.has_fallback:
        yield Finding("note", "fallback", text).public()
    else:
        text += f" Then run emu release {typed(config.path)}, or end it in the maker's app."
        yield Finding("warn", "fallback", text, about.fallback)
    if about.unaccepted:
        battery = config.home_assistant and config.home_assistant.battery
        as_meant = battery and not battery.allow_control  # as emu init leaves it
        text = f"emu would only observe it. {about.unaccepted}"
        yield Finding("note" if as_meant else "FAIL", "consent", text)


def judge_limits(owner: OwnerLimits) -> Finding:
    found = {key: value for key, value in owner._asdict().items() if value is not None}
    if not found:
        text = "The inverter shows none of its own. Put any that it must keep to in [limits]."
        return Finding("note", "limits", text).public()
    listed = ", ".join(_LIMITS[key].format(value) for key, value in found.items())
    text = f"Set in the inverter: {listed}. emu keeps to the tighter of these and the config's."
    return Finding("ok", "limits", text, f"It shows {', '.join(found)}.")


def judge_solar(config: Config, about: Description, reading: InverterReading) -> Iterator[Finding]:
    if not config.solar.source:
        if reading.solar_w is not None:
            text = f"{reading.solar_w:.0f} W, read from the inverter."
            yield Finding("ok", "solar", text, "The inverter reports it.")
        elif config.solar.forecast:
            text = "The inverter reports none, so the forecast is not used. Set source in [solar]."
            yield Finding("warn", "solar", text).public()
        elif config.policy.traits.targets_meter:
            text = "The inverter reports none. If you have panels, give them a source in [solar]."
            yield Finding("note", "solar", text).public()
    if reading.inhibit:
        text = f"emu would leave the battery to the inverter for now: {reading.inhibit}"
        yield Finding("warn", "solar", f"{text.rstrip('.')}.")
    if about.throttling:
        yield Finding("note", "solar", about.throttling).public()
