"""`emu replay`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from emu.cli.common import (
    ApplianceOption,
    ConfigArgument,
    FromOption,
    HistoryFlags,
    MainsOption,
    PolicyOption,
    SocOption,
    ToOption,
    check_output,
    finite,
    progress,
    reads_history,
    select_days,
)

FAIR_BILL_DAYS = 28
LEAST_READ_S = 0.2


def _seconds(name: str, help: str, most: float = 60) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        name, min=0, max=most, metavar="S", callback=finite, help=help
    )
    return option


@reads_history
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
    settling_time: Annotated[
        float, _seconds("--settling-time", "Until the answer is within 5 %, the lag included.")
    ] = 0,
    read_every: Annotated[
        float, _seconds("--read-every", "Run the daemon's supervision, on a meter read so often.")
    ] = 0,
    meter_delay: Annotated[float, _seconds("--meter-delay", "That meter is this late.")] = 0,
    registers: Annotated[
        bool, typer.Option("--registers", help="Add import_w and export_w to the trace.")
    ] = False,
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
    privacy: Annotated[
        float | None,
        typer.Option(min=0, max=10, metavar="0-10", callback=finite, help="As policy.privacy."),
    ] = None,
    *,
    flags: HistoryFlags,
) -> None:
    """Run the controller over a history with a simulated battery, and write what the meter saw."""
    from collections.abc import Callable, Iterator
    from functools import partial
    from random import Random

    from emu.cli.reading import read_for
    from emu.config import load_config
    from emu.errors import EmuError, typed
    from emu.policy.registry import stored_table, strategy_for
    from emu.policy.table_file import table_path
    from emu.simulator.bills import describe_bills
    from emu.simulator.replay import replay as play
    from emu.simulator.supervised import Metering
    from emu.simulator.trace import Trace, write_traces
    from emu.tariff import ReplayForecast

    config = flags.applied_to(load_config(config_path)).with_columns(appliance)
    if not meter and (config.limits.needs_meter or config.policy.traits.follows_meter):
        raise EmuError(
            f"{config_path}: limits on import or export, and hiding the whole house, need the "
            "meter. Leave out --no-meter."
        )
    if read_every and (read_every < LEAST_READ_S or plug_lag or plug_interval or not meter):
        raise EmuError(
            f"--read-every: give {LEAST_READ_S} s or more, and leave out --plug-lag, "
            "--plug-interval and --no-meter."
        )
    if meter_delay and not read_every:
        raise EmuError("--meter-delay: needs a meter that is read. Add --read-every 1.")
    if 0 < settling_time < lag:
        raise EmuError("--settling-time includes --lag. Make it at least as long.")
    check_output(output, [config.path, policy or table_path(config), *history_paths])
    table = stored_table(config, policy)
    if privacy is not None:
        if table:
            raise EmuError(
                f'--privacy needs policy.kind = "everyday", which {config.path} has not.'
            )
        chosen = config.policy.model_copy(update={"privacy": privacy})
        config = config.model_copy(update={"policy": chosen})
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

    bills: list[str] = []

    def report_run(report: Callable[[float], None], run: int, share: float) -> None:
        report((run + share) / runs)

    def traces() -> Iterator[Trace]:
        with progress("Replaying") as report:
            for run in range(runs):
                forecast = ReplayForecast(config, history)
                outcome = play(
                    config,
                    history,
                    strategy_for(config, table, Random(random.getrandbits(64)), forecast),
                    soc_pct=soc,
                    lag_s=lag,
                    jitter_s=jitter,
                    sensor_lag_s=plug_lag,
                    plug_interval_s=plug_interval,
                    meter=meter,
                    ramp_w_per_s=ramp or math.inf,
                    settling_s=max(settling_time - lag, 0),
                    dead_band_w=dead_band,
                    metering=Metering(read_every, meter_delay) if read_every else None,
                    seed=random.getrandbits(64),
                    progress=partial(report_run, report, run),
                )
                slots = outcome.trace(slot_s)
                losses_wh.append((outcome.lost_wh[-1], slots.loss_wh[inside].sum()))
                if table:
                    trace = slots if meter_interval == slot_s else outcome.trace(meter_interval)
                else:
                    if run == 0:
                        bills.extend(describe_bills(config, outcome, forecast))
                    trace = outcome.priced_trace(meter_interval, forecast)
                yield outcome.with_registers(trace, meter_interval) if registers else trace

    write_traces(traces(), config.zone, output)
    print(f"Wrote {output}, with a simulated battery.")
    if not table:
        print(*bills, sep="\n")
        if bills and len(history.dates(config.zone)) < FAIR_BILL_DAYS:
            print(
                "On so few days the bills mislead: they count neither the charge that a battery "
                "starts with nor what is left in it. emu audit allows for that."
            )
    elif inside.any():
        days = inside.sum() / len(schedule.slots_of_day)
        total_wh, inside_wh = (sum(each) / runs / days for each in zip(*losses_wh, strict=True))
        print(f"Loss: {total_wh:.1f} Wh a day, {inside_wh:.1f} Wh of it within the windows.")
        budget_wh = table.header.forecast.budget_wh if table.header.forecast else math.inf
        awake_wh = config.battery.awake_loss_w * len(schedule.slots_of_day) * slot_s / 3600
        if days >= 7 and total_wh - awake_wh > 1.25 * budget_wh:
            print(
                f"That is well over the loss budget of {budget_wh:g} Wh: the table does not suit "
                f"this home. Make one that does with: emu train {typed(config_path)} HISTORY"
            )
