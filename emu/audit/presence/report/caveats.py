"""What the presence audit's readings cannot know, and what it assumed."""

from collections.abc import Iterator

from emu.audit.presence.attacker import LEAST_DAYS
from emu.audit.presence.findings import PresenceFindings
from emu.audit.presence.report.formats import prices
from emu.audit.report.wording import counted


def warnings(findings: PresenceFindings) -> Iterator[str]:
    """What the readings cannot know, which a reader must not miss."""
    conditions = findings.conditions
    yield from (note for note in findings.notes if _changes_the_figures(note))
    if conditions.fees == "left_out":
        yield (
            "The config's markup, fees and tax are not in these bills, since the history's prices "
            "may hold them already. If those are the market's prices, add them in the file."
        )
    if conditions.both_registers and conditions.comparable:
        yield (
            "Your meter counts import and export apart, and a battery that answers late leaves a "
            "mark in both at each switching. The simulation holds the power steady between your "
            "supplier's readings, so it cannot show such marks. The comparison is on the net "
            "reading, and with emu your real meter may show more than is said here."
        )
    if conditions.odd_clock:
        yield (
            f"Check the time zone: on the clock of {conditions.timezone}, day and night look out "
            "of place. If that is not your zone, the times below are wrong: give yours with "
            "--timezone."
        )
    if conditions.unseen_battery:
        yield (
            "A battery seems to stand behind this meter, and the file does not say what the house "
            "used while it held the meter at zero. That was estimated from other days, for a "
            f"battery of {conditions.capacity_wh / 1000:g} kWh, so emu's figures are rough. Give "
            "your battery's size with --capacity-kwh. For firm figures, audit your inverter's "
            "export, or add its columns with --battery and --solar."
        )
    elif conditions.unseen_solar:
        yield (
            "There seem to be solar panels behind this meter. It shows your use less their output, "
            "so the readings cannot tell a cloud from a kettle. Hours of sun are left out of your "
            "routine below, though a stranger with the weather record could read those too, and "
            "emu was simulated without its solar reading. For the whole picture, add a file of "
            "your solar power, and name its column with --solar."
        )
        if not conditions.export_known:
            yield (
                "The readings lack your export, so the simulated battery has no sun to store, and "
                "the second and third calendars are not your home's. For a comparison, download "
                "your export too."
            )
    if conditions.days < LEAST_DAYS and conditions.comparable:
        yield (
            f"With only {counted(round(conditions.days), 'day')}, this is a first look. emu learnt "
            "your habits from these same days, so it may do better or worse than shown. A month "
            "of readings gives a fair answer, and a year also covers the seasons."
        )


def assumptions(findings: PresenceFindings) -> Iterator[str]:
    conditions = findings.conditions
    yield (
        f"A simulated battery of {conditions.capacity_wh / 1000:g} kWh and "
        f"{conditions.power_w / 1000:.3g} kW, {conditions.efficiency_pct:.3g} % efficient each "
        f"way, with a reserve of {conditions.reserve_pct:g} %, whose inverter draws "
        f"{conditions.awake_loss_w:g} W while awake. For your own, give --capacity-kwh, "
        "--power-kw, --efficiency, --reserve and --awake-loss."
    )
    currency = conditions.currency or "in your currency"
    yield (
        f"A kWh costs {prices(conditions.import_price)} and sells for "
        f"{prices(conditions.export_price)} {currency}, with no standing charge. For your own "
        "tariff, give --price, --feed-in-price, --off-peak and --currency."
    )
    yield (
        f"emu's privacy is set to {conditions.privacy:g}, where 0 gives the lowest bill and 10 "
        "hides the most. For another setting, give --privacy."
    )
    yield f"Times are those of {conditions.timezone}. For another zone, give --timezone."
    if not conditions.both_registers:
        yield (
            "The stranger sees one net reading. A meter that counts import and export apart may "
            "show more, with any battery."
        )
    if conditions.solar_known:
        yield "The stranger knows your solar output, which the weather nearly tells."
    elif conditions.measured == "meter" and not (
        conditions.unseen_solar or conditions.unseen_battery or conditions.battery_removed
    ):
        yield (
            "No solar panels or battery stand behind this meter, as it shows no sign of them. If "
            "some do, the readings are not the household's own use."
        )
    yield (
        "emu has had three weeks to learn, on copies of the first days. Power is taken as steady "
        "between readings, which leaves out some of a real battery's losses."
    )
    if "price_following" in findings.results:
        yield (
            "The battery that is run for price alone knows the prices, and expects the house to "
            "do what it did in the week before."
        )
    if conditions.fees == "added":
        yield (
            "The history's prices are too low to be final, so the config's markup, fees and tax "
            "were added to them."
        )
    yield from (note for note in findings.notes if not _changes_the_figures(note))


def _changes_the_figures(note: str) -> bool:
    """Outliers that were left out and phases that were netted are told at the top."""
    return any(words in note.lower() for words in ("set aside", "netted"))
