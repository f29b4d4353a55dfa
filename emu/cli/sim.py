"""`emu sim`."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emu.cli.common import ApplianceOption, HistoryFlags, MainsOption, finite, reads_history
from emu.errors import EmuError
from emu.simulator.faults import Fault

if TYPE_CHECKING:
    from emu.battery import Battery
    from emu.config import Config
    from emu.config.mqtt import MqttConfig
    from emu.series import History
    from emu.simulator.flow import Response
    from emu.simulator.simulator import Simulator

DEVICE, BATTERY, HOUSE, SOLAR = "Device", "Battery", "House", "Solar"
OWNER = "The owner's settings in the inverter"
HOUSEHOLD_DAYS = 60
TIME_FORMATS = ["%Y-%m-%dT%H:%M:%S", "%Y-%m-%dT%H:%M", "%Y-%m-%d %H:%M", "%Y-%m-%d", "%H:%M"]


def _option(panel: str, metavar: str | None, help: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel=panel, **more)


def _number(panel: str, metavar: str, help: str, least: float, most: float) -> Any:
    return _option(panel, metavar, help, min=least, max=most, callback=finite)


@reads_history
def sim(
    device: Annotated[
        str,
        _option(
            DEVICE, "NAME", "A shipped profile, sunspec-124, sunspec-704, fronius or sma-hybrid."
        ),
    ] = "sunspec",
    meter: Annotated[str | None, _option(DEVICE, "NAME", "Add sdm120 or sdm630 as unit 2.")] = None,
    host: Annotated[str, _option(DEVICE, "ADDRESS", "Where to listen.")] = "127.0.0.1",
    port: Annotated[int, _number(DEVICE, "PORT", "Modbus TCP; 0 takes any.", 0, 65535)] = 5020,
    pty: Annotated[Path | None, _option(DEVICE, "PATH", "Serve RTU too, at this path.")] = None,
    serial: Annotated[
        Path | None, _option(DEVICE, "DEVICE", "Serve RTU too, on this serial port.")
    ] = None,
    baud: Annotated[
        int | None, _number(DEVICE, "N", "By default, as the port is set.", 1, 1e7)
    ] = None,
    parity: Annotated[str | None, _option(DEVICE, "NAME", "Likewise: none, even or odd.")] = None,
    rtu_over_tcp: Annotated[
        bool,
        typer.Option("--rtu-over-tcp", help="Be a plain RS485 gateway.", rich_help_panel=DEVICE),
    ] = False,
    register_map: Annotated[
        bool,
        typer.Option(
            "--register-map", help="Print its registers, and stop.", rich_help_panel=DEVICE
        ),
    ] = False,
    control_port: Annotated[
        int | None, _number(DEVICE, "PORT", "Take faults and tell the truth over HTTP.", 0, 65535)
    ] = None,
    delay: Annotated[float, _number(DEVICE, "S", "From a command to the answer.", 0, 600)] = 0,
    jitter: Annotated[float, _number(DEVICE, "S", "Up to this much later still.", 0, 600)] = 0,
    ramp: Annotated[float | None, _number(DEVICE, "W/S", "The fastest change.", 1, 1e6)] = None,
    noise: Annotated[float, _number(DEVICE, "W", "Of the battery's power reading.", 0, 1e4)] = 0,
    meter_delay: Annotated[float, _number(DEVICE, "S", "The meter reads this late.", 0, 600)] = 0,
    reading_delay: Annotated[
        float, _number(DEVICE, "S", "The battery's power is reported this late.", 0, 600)
    ] = 0,
    revert: Annotated[
        float | None, _number(DEVICE, "S", "The revert time until a client sets one.", 1, 28800)
    ] = None,
    dead_time: Annotated[
        float | None, _number(DEVICE, "S", "Until its own loop answers a change of load.", 0, 60)
    ] = None,
    settling_time: Annotated[
        float | None, _number(DEVICE, "S", "Until that answer is within 5 %.", 0, 600)
    ] = None,
    fault: Annotated[
        list[Fault] | None, _option(DEVICE, "NAME", "Start with this fault; repeatable.")
    ] = None,
    self_consume: Annotated[
        bool | None,
        typer.Option(
            "--self-consume/--idle",
            help="What it does when left alone. By default it idles, unless there is solar.",
            rich_help_panel=OWNER,
        ),
    ] = None,
    reserve: Annotated[float, _number(OWNER, "PCT", "The lowest charge.", 0, 100)] = 0,
    feed_in_limit: Annotated[float | None, _number(OWNER, "W", "The most export.", 0, 1e6)] = None,
    power_limit: Annotated[
        float | None, _number(OWNER, "W", "The battery's most power, each way.", 0, 1e6)
    ] = None,
    solar_w: Annotated[float | None, _number(SOLAR, "W", "Steady sun.", 0, 1e6)] = None,
    solar_peak_w: Annotated[
        float | None,
        _number(SOLAR, "W", "The generated home's array, under changing weather.", 0, 1e6),
    ] = None,
    ac_solar: Annotated[
        bool,
        typer.Option("--ac-solar", help="Put it on another inverter.", rich_help_panel=SOLAR),
    ] = False,
    ac_rating: Annotated[
        float | None, _number(SOLAR, "W", "The most that sun and battery give together.", 1, 1e6)
    ] = None,
    config: Annotated[
        Path, _option(BATTERY, "FILE", "Gives the battery, time zone and appliances.")
    ] = Path("home-battery"),
    soc: Annotated[float | None, _number(BATTERY, "PCT", "The starting charge.", 0, 100)] = None,
    capacity: Annotated[float | None, _number(BATTERY, "WH", "Its size.", 50, 1e6)] = None,
    rating: Annotated[float | None, _number(BATTERY, "W", "Each way.", 1, 1e6)] = None,
    efficiency: Annotated[float | None, _number(BATTERY, "PCT", "Each way.", 10, 100)] = None,
    resistance: Annotated[float | None, _number(BATTERY, "OHM", "Internal.", 0, 100)] = None,
    awake_loss: Annotated[float | None, _number(BATTERY, "W", "Lost while awake.", 0, 500)] = None,
    charge_limit: Annotated[
        float | None, _number(BATTERY, "W", "The most that it takes. No register shows it.", 0, 1e6)
    ] = None,
    diverter: Annotated[
        float, _number(HOUSE, "W", "A heater that takes any export, up to this power.", 0, 1e6)
    ] = 0,
    second_battery: Annotated[
        float, _number(HOUSE, "W", "Another battery that holds the meter at zero.", 0, 1e6)
    ] = 0,
    dump_load: Annotated[
        list[str] | None,
        _option(HOUSE, "PRESET=W", "A heater for emu to switch, as in tasmota=2000; repeatable."),
    ] = None,
    household: Annotated[
        bool, typer.Option("--household", help="Play a generated home.", rich_help_panel=HOUSE)
    ] = False,
    days_away: Annotated[
        bool, typer.Option("--days-away", help="Let it go on trips.", rich_help_panel=HOUSE)
    ] = False,
    history: Annotated[list[Path] | None, _option(HOUSE, "FILE", "Play this; repeatable.")] = None,
    appliance: ApplianceOption = None,
    mains: MainsOption = None,
    start: Annotated[
        datetime | None,
        _option(HOUSE, "TIME", "As in 08:00 or 2012-11-20T08:00.", formats=TIME_FORMATS),
    ] = None,
    speed: Annotated[float, _number(HOUSE, "N", "Play the house N times as fast.", 0.01, 1e4)] = 1,
    duration: Annotated[
        float | None, _number(HOUSE, "S", "Stop after this much of the house's time.", 0, 1e9)
    ] = None,
    seed: Annotated[int, _option(HOUSE, "N", "For the household, noise and jitter.")] = 0,
    broker: Annotated[
        str | None, _option(HOUSE, "HOST:PORT", "Where plugs are played, or else followed.")
    ] = None,
    topic: Annotated[
        list[str] | None, _option(HOUSE, "NAME=TOPIC", "By default home/NAME/power; repeatable.")
    ] = None,
    meter_topic: Annotated[str | None, _option(HOUSE, "TOPIC", "Publish the meter too.")] = None,
    solar_topic: Annotated[str | None, _option(HOUSE, "TOPIC", "Publish the solar too.")] = None,
    price_topic: Annotated[
        str | None, _option(HOUSE, "TOPIC", "Publish prices at TOPIC/import and TOPIC/export.")
    ] = None,
    *,
    flags: HistoryFlags,
) -> None:
    """Be an inverter, a battery and a meter, on Modbus, and play a household over MQTT."""
    import math

    from emu.cli.reading import read_for
    from emu.config import load_config
    from emu.simulator.devices.register_map import table_of_registers
    from emu.simulator.dump_loads import parse_dump_load
    from emu.simulator.flow import InverterLimits
    from emu.simulator.household import generate
    from emu.simulator.load import Load
    from emu.simulator.simulator import Settings, Simulator, devices_of

    if (baud or parity) and not serial:
        raise EmuError("--baud and --parity are for a serial port. Add --serial DEVICE.")
    if household and history:
        raise EmuError("--household and --history each play a house. Give one of them.")
    if (start or speed != 1 or appliance or mains) and not (household or history):
        raise EmuError("There is no house to play. Add --household, or --history FILE.")
    if (solar_peak_w is not None or days_away) and not household:
        raise EmuError(
            "--solar-peak-w and --days-away are for the generated home. Add --household."
        )
    if solar_peak_w is not None and solar_w is not None:
        raise EmuError("--solar-w and --solar-peak-w each give the sun. Give one of them.")
    base = flags.applied_to(load_config(config)).with_columns(appliance if history else None)
    played, start_s = None, None
    if history:
        played = read_for(base, history, appliance, mains)
        start_s = _start_s(base, played, start)
    elif household:
        day = start if start and start.year > 1900 else datetime.now(base.zone)
        played = generate(
            base.zone,
            day.date(),
            HOUSEHOLD_DAYS,
            seed,
            solar_peak_w=solar_peak_w,
            tariff=True,
            trips=days_away,
        )
        start_s = _start_s(base, played, start) if start else None
    names = played.names if played else tuple(each.name for each in base.appliances)
    if price_topic and (played is None or played.import_price is None):
        raise EmuError(
            "--price-topic: there are no prices. Play --household, or a --history that has some."
        )
    others = [each for each in (meter_topic, solar_topic, price_topic) if each]
    topics = _topics(base, names, topic or [], others)
    export_w, power_w = (math.inf if w is None else w for w in (feed_in_limit, power_limit))
    heaters = dict(map(parse_dump_load, dump_load or []))
    on_mqtt = broker or played or topic or others or heaters.keys() - {"my-pv"}
    settings = Settings(
        device=device,
        meter=meter,
        host=host,
        port=port,
        pty=pty,
        serial=serial,
        baud=baud,
        parity=parity,
        rtu_over_tcp=rtu_over_tcp,
        control_port=control_port,
        battery=_battery(base, capacity, rating, efficiency, resistance),
        soc_pct=base.battery.initial_soc_pct if soc is None else soc,
        delay_s=delay,
        jitter_s=jitter,
        ramp_w_per_s=ramp or math.inf,
        noise_w=noise,
        meter_delay_s=meter_delay,
        reading_delay_s=reading_delay,
        charge_limit_w=math.inf if charge_limit is None else charge_limit,
        diverter_w=diverter,
        second_battery_w=second_battery,
        revert_s=revert,
        self_consume=self_consume,
        response=_response(dead_time, settling_time),
        awake_loss_w=base.battery.awake_loss_w if awake_loss is None else awake_loss,
        solar_w=solar_w,
        ac_solar=ac_solar,
        ac_rating_w=ac_rating,
        owner=InverterLimits(reserve, 100, export_w, power_w, power_w),
        seed=seed,
        load=Load(played, start_s, speed),
        broker=_broker(base, broker) if on_mqtt else None,
        dump_loads=tuple(heaters.items()),
        topics=topics,
        meter_topic=meter_topic,
        solar_topic=solar_topic,
        price_topic=price_topic,
        zone=base.zone,
    )
    if ac_solar and settings.peak_sun_w is None:
        raise EmuError("--ac-solar: there is no solar. Add --solar-w 3000.")
    if register_map:
        print("\n\n".join(map(table_of_registers, devices_of(settings))))
        return
    simulator = Simulator(settings)
    for each in fault or []:
        simulator.inject(each)
    with simulator:
        _serve(simulator, None if duration is None else duration / speed)


def _response(dead_s: float | None, settling_s: float | None) -> "Response | None":
    from emu.simulator.flow import Response

    if settling_s is None:
        return None if dead_s is None else Response(dead_s, dead_s)
    if settling_s < (dead_s or 0):
        raise EmuError("--settling-time includes --dead-time. Make it at least as long.")
    return Response(dead_s or 0, settling_s)


def _battery(
    config: "Config",
    capacity_wh: float | None,
    rating_w: float | None,
    efficiency_pct: float | None,
    resistance_ohm: float | None,
) -> "Battery":
    given = {"capacity_wh": capacity_wh, "resistance_ohm": resistance_ohm}
    for way in ("charge", "discharge"):
        given |= {f"max_{way}_w": rating_w, f"{way}_efficiency_pct": efficiency_pct}
    changes = {key: value for key, value in given.items() if value is not None}
    return config.battery.model_copy(update=changes).build()


def _start_s(config: "Config", played: "History", start: datetime | None) -> float:
    if start is None:
        return float(played.start_s[0])
    dates = played.dates(config.zone)
    day = start.date() if start.year > 1900 else dates[0]  # 1900 stands for no date
    if day not in dates:
        raise EmuError(f"--start: the history has no such day. It spans {dates[0]} to {dates[-1]}.")
    return datetime.combine(day, start.time(), config.zone).timestamp()


def _topics(
    config: "Config", names: tuple[str, ...], given: list[str], others: list[str]
) -> dict[str, str]:
    sources = {each.name: each.source.topic for each in config.appliances if each.source}
    own = {name: topic for name, topic in sources.items() if isinstance(topic, str)}
    topics = {name: own.get(name) or f"home/{name}/power" for name in names}
    for pair in given:
        name, _, topic = pair.partition("=")
        if name not in topics or not topic:
            raise EmuError(f"--topic {pair}: write NAME=TOPIC, with a name among {list(names)}.")
        topics[name] = topic
    for topic in (*topics.values(), *others):
        if set(topic) & set("+#\0"):
            raise EmuError(f"{topic}: must name one topic. Take out any + or #.")
    return topics


def _broker(config: "Config", address: str | None) -> "MqttConfig":
    from pydantic import ValidationError

    from emu.config.mqtt import MqttConfig

    if address is None:
        return config.mqtt
    host, _, port = address.partition(":")
    try:
        return MqttConfig.model_validate({"host": host, "port": port or None})
    except ValidationError:
        raise EmuError("--broker: write HOST or HOST:PORT, as in 127.0.0.1:1883.") from None


def _serve(simulator: "Simulator", duration_s: float | None) -> None:
    import signal
    import time
    from contextlib import suppress

    from emu.simulator.dump_loads import keys_of

    settings = simulator.settings
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        framing = "RTU over TCP" if settings.rtu_over_tcp else "TCP"
        lines = [
            f"Simulating {settings.device}, on Modbus {framing} at {settings.host}:{simulator.port}"
        ]
        if settings.pty:
            lines.append(f"Modbus RTU at {settings.pty}")
        if settings.serial:
            lines.append(f"Modbus RTU at {settings.serial}, at {simulator.serial_settings}")
        if simulator.control_port:
            lines.append(f"State and faults at http://127.0.0.1:{simulator.control_port}")
        if simulator.plugs:
            verb = "Publishing" if settings.load.history else "Following"
            topics = ", ".join(settings.topics.values()) or "no plug"
            lines.append(f"{verb} {topics} on {simulator.plugs.link.address}")
        lines += [f"A dump load: {keys_of(preset, simulator.port)}" for preset in simulator.heaters]
        print(*lines, "Ready. Ctrl-C stops it.", sep="\n", flush=True)
        end_s = time.monotonic() + (float("inf") if duration_s is None else duration_s)
        if simulator.plugs and not simulator.plugs.link.wait(min(5, end_s - time.monotonic())):
            print(f"Still trying the {simulator.plugs.link.cause}", flush=True)
        while (left_s := end_s - time.monotonic()) > 0:
            time.sleep(min(left_s, 3600))
