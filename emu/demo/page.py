"""The page's demo: a generated household's past weeks on record, and its evening live."""

import webbrowser
from datetime import UTC, datetime, time, timedelta
from pathlib import Path
from random import Random
from time import sleep

from rich.console import Console

from emu.config import Config, load_config
from emu.config.mqtt import MqttConfig
from emu.control.limits import NEGLIGIBLE_W
from emu.daemon.publish.counters import Counters
from emu.daemon.publish.coverage import Coverage
from emu.daemon.store import SavedState, StateFile
from emu.demo.day import CAPACITY_WH, sunny_day_out
from emu.demo.household import PAST_DAYS, SEED, save_history
from emu.demo.stage import scratch_folder, staged
from emu.mqtt.broker import HOST
from emu.policy.registry import strategy_for
from emu.saved import Memory
from emu.schedule import QUARTER_S
from emu.shipped import FOLDER
from emu.simulator.household import generate
from emu.simulator.replay import replay
from emu.simulator.simulator import Settings
from emu.simulator.trace import Trace
from emu.tariff import ReplayForecast, Savings
from emu.web.access import Access
from emu.web.messages import HeardState
from emu.web.record import Record
from emu.web.server import RECORD_NAME, serving, stop_signals

SPEED, POLL_S = 5, 2
BEGINS, LIVE_DAYS = time(20, 30), 3
SOLAR_PEAK_W = 2000  # enough to curtail for a trip
PRICES = [{"hours": "00:00-06:00", "price": 0.19}, {"hours": "17:00-21:00", "price": 0.41}]


def show(console: Console, speed: float | None, history_path: Path | None) -> None:
    config, speed, today = _config(), speed or SPEED, sunny_day_out()
    console.print(f"A generated household. emu plays its last {PAST_DAYS} days...")
    zone, first = config.zone, today - timedelta(PAST_DAYS)
    whole = generate(zone, first, PAST_DAYS + LIVE_DAYS, SEED, solar_peak_w=SOLAR_PEAK_W)
    if history_path:
        save_history(whole.on_dates(whole.dates(zone)[:PAST_DAYS], zone), zone, history_path)
    begins_s = datetime.combine(today, BEGINS, zone).timestamp()
    past = whole.within([(0, begins_s)]).means(QUARTER_S)
    live = whole.within([(begins_s, float(whole.end_s[-1]))])
    forecast = ReplayForecast(config, past)
    strategy = strategy_for(config, None, Random(SEED), forecast)
    trace = replay(config, past, strategy).priced_trace(QUARTER_S, forecast)
    settings = Settings("sunspec", battery=config.battery.build(), soc_pct=float(trace.soc_pct[-1]))
    with scratch_folder() as folder:
        file, totals = StateFile(folder), _record(config, trace, Record(folder / RECORD_NAME))
        file.save(SavedState(mode="protect", memory=strategy.remember() | totals))
        file.close()
        with staged(config, folder, settings, live, speed, POLL_S) as stage:
            mqtt = MqttConfig(host=HOST, port=stage.broker_port)
            wired = config.model_copy(update={"mqtt": mqtt})
            with serving(wired, folder, Access(HOST), HOST, 0) as address:
                signals, truth = stop_signals(), stage.simulator.home.truth
                console.print(
                    f"The real daemon drives a simulated inverter, {speed:g} times as fast.\n"
                    f"Ctrl-C stops it. The page is at {address}"
                )
                if console.is_terminal:
                    webbrowser.open(address)
                while not (signals or stage.running.done() or truth().time_s >= live.end_s[-1]):
                    sleep(0.25)
        stage.running.result()  # raises whatever ended the daemon


def _config() -> Config:
    keys = load_config(FOLDER / "everyday.toml").model_dump(exclude_unset=True)
    prices = {"default": 0.30, "periods": PRICES}
    keys["tariff"] = {"currency": "EUR", "import_price": prices, "export_price": 0.08}
    keys["battery"]["capacity_wh"] = CAPACITY_WH
    keys["mqtt"] = {"state_interval_s": 0.2}  # so that the plan shows at once
    keys["away"] = {"curtail_solar": True}
    return Config.model_validate(keys)


def _record(config: Config, trace: Trace, record: Record) -> Memory:
    """Save the past as the page would have heard it. Gives the daemon's totals at its end."""
    assert trace.solar_w is not None
    assert trace.import_price is not None and trace.export_price is not None
    schedule = config.schedule()
    savings, counters, coverage = Savings(config), Counters(schedule), Coverage(schedule)
    columns = (trace.start_s, trace.house_w, trace.battery_w, trace.solar_w)
    for row in zip(*columns, trace.import_price, trace.export_price, strict=True):
        start_s, house_w, battery_w, solar_w, buy, sell = map(float, row)
        meter_w, end_s = house_w + battery_w, start_s + QUARTER_S - 1
        # A trace does not tell what showed, but all does while the battery is idle.
        shows = not round(battery_w) and abs(meter_w) > NEGLIGIBLE_W
        for at_s in (start_s, end_s):
            coverage.note(at_s, not shows, abs(meter_w) * shows)
        counters.note(start_s, start_s, meter_w, savings.against_no_battery)
        savings.add(QUARTER_S, house_w, battery_w, buy, sell)
        counters.note(end_s, end_s, meter_w, savings.against_no_battery)
        state = HeardState(
            version=1,
            time=datetime.fromtimestamp(end_s, UTC),
            mode="protect",
            status="protecting",
            meter_w=meter_w,
            load_w=house_w + solar_w,
            solar_w=solar_w,
            savings_today=counters.savings_today,
            covered_pct=coverage.covered_pct,
            shown_wh=coverage.shown_wh,
        )
        record.add(state)
    record.save()
    return savings.remember() | counters.remember() | coverage.remember()
