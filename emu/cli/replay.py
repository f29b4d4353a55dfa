"""`emu replay`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from emu.cli.common import (
    ApplianceOption,
    ConfigArgument,
    FromOption,
    MainsOption,
    PolicyOption,
    SocOption,
    ToOption,
    check_output,
    finite,
    progress,
    select_days,
)


def _seconds(name: str, help: str, most: float = 60) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        name, min=0, max=most, metavar="S", callback=finite, help=help
    )
    return option


def replay(
    config_path: ConfigArgument,
    history_paths: Annotated[list[Path], typer.Argument(metavar="HISTORY...")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="TRACE.csv")],
    policy: PolicyOption = None,
    soc: SocOption = None,
    lag: Annotated[float, _seconds("--lag", "From a change of load to the battery's answer.")] = 0,
    jitter: Annotated[float, _seconds("--jitter", "Each answer is up to this much later.")] = 0,
    plug_lag: Annotated[float, _seconds("--plug-lag", "The plugs report this late, too.")] = 0,
    plug_interval: Annotated[
        float, _seconds("--plug-interval", "The plugs report this often, not on change.", 3600)
    ] = 0,
    meter: Annotated[bool, typer.Option(help="Whether emu can read the house's meter.")] = True,
    ramp: Annotated[
        float | None,
        typer.Option(
            min=1, metavar="W/S", callback=finite, help="How fast the inverter's power can change."
        ),
    ] = None,
    dead_band: Annotated[
        float,
        typer.Option(
            min=0, metavar="W", callback=finite, help="The inverter ignores a smaller change."
        ),
    ] = 0,
    runs: Annotated[int, typer.Option(min=1, max=1000, help="Repeat with other draws.")] = 1,
    seed: Annotated[int | None, typer.Option(help="Make the draws repeatable.")] = None,
    meter_interval: Annotated[int, typer.Option(min=1, max=86400, metavar="S")] = 60,
    appliance: ApplianceOption = None,
    mains: MainsOption = None,
    first_day: FromOption = None,
    last_day: ToOption = None,
) -> None:
    """Run the controller over a history with a simulated battery, and write what the meter saw."""
    from collections.abc import Iterator
    from random import Random

    from emu.cli.reading import read_for
    from emu.config import load_config
    from emu.errors import EmuError
    from emu.policy.registry import strategy_for
    from emu.policy.table import table_for, table_path
    from emu.simulator.replay import replay as play
    from emu.simulator.trace import Trace, write_traces

    config = load_config(config_path).with_columns(appliance)
    if not meter and (config.limits.needs_meter or config.policy.protect == "house"):
        raise EmuError(
            f"{config_path}: limits on import or export, and hiding the whole house, need the "
            "meter. Leave out --no-meter."
        )
    check_output(output, [config.path, policy or table_path(config), *history_paths])
    table = table_for(config, policy)
    history = read_for(config, history_paths, appliance, mains)
    history = select_days(history, config.zone, first_day, last_day)
    if not len(history.means(meter_interval).start_s):
        raise EmuError(
            f"{history_paths[0]}: covers no whole interval of {meter_interval} s. "
            "Give a longer history or a shorter --meter-interval."
        )
    slot_s, schedule = config.policy.slot_s, config.schedule()
    inside = schedule.places(history.means(slot_s).start_s) >= 0
    random = Random(seed)
    losses_wh: list[tuple[float, float]] = []

    def traces() -> Iterator[Trace]:
        with progress("Replaying") as report:
            for run in range(runs):
                outcome = play(
                    config,
                    history,
                    strategy_for(config, table, Random(random.getrandbits(64))),
                    soc_pct=soc,
                    lag_s=lag,
                    jitter_s=jitter,
                    sensor_lag_s=plug_lag,
                    plug_interval_s=plug_interval,
                    meter=meter,
                    ramp_w_per_s=ramp or math.inf,
                    dead_band_w=dead_band,
                    seed=random.getrandbits(64),
                )
                slots = outcome.trace(slot_s)
                losses_wh.append((outcome.lost_wh[-1], slots.loss_wh[inside].sum()))
                report((run + 1) / runs)
                yield slots if meter_interval == slot_s else outcome.trace(meter_interval)

    write_traces(traces(), config.zone, output)
    print(f"Wrote {output}, with a simulated battery.")
    if inside.any():
        days = inside.sum() / len(schedule.slots_of_day)
        total_wh, inside_wh = (sum(each) / runs / days for each in zip(*losses_wh, strict=True))
        print(f"Loss: {total_wh:.1f} Wh a day, {inside_wh:.1f} Wh of it within the windows.")
        if table.kind == "decoy" and days >= 7 and total_wh > 1.25 * table.forecast.dial_wh:
            print(
                f"That is well over the dial's {table.forecast.dial_wh:g} Wh: the table does not "
                "suit this home. Make one that does with emu train."
            )
