"""What each family of plugs and meters publishes, as data."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from emu.config.mqtt import PresetName, SourceConfig


class Feed(NamedTuple):
    """One place where a reading arrives."""

    topic: str
    path: str = ""
    export: bool = False  # the power that leaves, where a meter reports each way apart


class Request(NamedTuple):
    """A message that makes a device report at once."""

    topic: str
    payload: str


@dataclass(frozen=True)
class Source:
    """A device's habits. In a preset, {device} and {channel} are still to be filled in."""

    feeds: tuple[Feed, ...]
    device_is: str  # these two are for the owner
    faster: str
    availability_topics: tuple[str, ...] = ()
    request: Request | None = None
    scale: float = 1
    stale_s: float = math.inf  # three periods; without end where it reports only on change
    from_entities: bool = False  # then each feed's topic is the id of an entity


def _shelly_gen2(component: str, key: str, faster: str) -> Source:
    return Source(
        (
            Feed(f"{{device}}/status/{component}", key),
            Feed("{device}/events/rpc", f"params.{component}.{key}"),
            Feed("{device}/status", f"{component}.{key}"),  # the answer to the request
        ),
        device_is="its MQTT prefix, as in shellyplugsg3-0a1b2c",
        faster=faster,
        availability_topics=("{device}/online",),
        request=Request("{device}/command", "status_update"),
    )


def _shelly_gen1(kind: str) -> Source:
    return Source(
        (Feed(f"shellies/{{device}}/{kind}/{{channel}}/power"),),
        device_is="its id, as in shellyplug-s-0A1B2C",
        faster="Open http://DEVICE/settings?mqtt_update_period=2 in a browser.",
        availability_topics=("shellies/{device}/online",),
        stale_s=100,
    )


def _dsmr(*feeds: Feed) -> Source:
    return Source(
        feeds,
        device_is="the first part of DSMR-reader's topics, by default dsmr",
        faster="In DSMR-reader, set the datalogger's sleep to 0.5 s. Only DSMR 5 meters keep up.",
        scale=1000,
        stale_s=35,
    )


_NOTIFY = 'In its MQTT settings, turn on "RPC status notifications".'

PRESETS: dict[PresetName, Source] = {
    "plain": Source(
        (Feed(""),),
        device_is="not needed: give the topic",
        faster="Make the sender publish on every change of 20 W, or every second or two.",
    ),
    "tasmota": Source(
        (
            Feed("tele/{device}/SENSOR", "ENERGY.Power"),
            Feed("stat/{device}/STATUS10", "StatusSNS.ENERGY.Power"),  # the answer to the request
        ),
        device_is="its Topic, as in tasmota_0A1B2C",
        faster="In its console, enter: Backlog PowerDelta 120; TelePeriod 10",
        availability_topics=("tele/{device}/LWT",),
        request=Request("cmnd/{device}/Status", "10"),
        stale_s=930,
    ),
    "shelly-gen1": _shelly_gen1("relay"),
    "shelly-gen1-em": _shelly_gen1("emeter"),
    "shelly-gen2": _shelly_gen2("switch:{channel}", "apower", _NOTIFY),
    "shelly-pro-3em": _shelly_gen2(
        "em:{channel}", "total_act_power", f"{_NOTIFY} No setting for its pace is known."
    ),
    "zigbee2mqtt": Source(
        (Feed("zigbee2mqtt/{device}", "power"),),
        device_is="its friendly name",
        faster="On its Reporting tab, give activePower a minimum interval of 1 s. "
        "If it is polled, set measurement_poll_interval to 2.",
        availability_topics=("zigbee2mqtt/{device}/availability", "zigbee2mqtt/bridge/state"),
    ),
    "esphome": Source(
        (Feed("{node}/sensor/{sensor}/state"),),
        device_is="its topic prefix and the sensor's id, as in oven/oven_power",
        faster="Give the sensor update_interval: 1s, and take out any throttle filter.",
        availability_topics=("{node}/status",),
        stale_s=190,
    ),
    "homeassistant": Source(
        (Feed("{node}/sensor/{sensor}/state"),),
        device_is="statestream's base_topic and the entity, as in ha/sensor.oven_power",
        faster="Statestream passes on each change at once: speed up the entity's own device.",
        availability_topics=("homeassistant/status",),
    ),
    "dsmr": _dsmr(
        Feed("{device}/reading/electricity_currently_delivered"),
        Feed("{device}/reading/electricity_currently_returned", export=True),
    ),
    "dsmr-json": _dsmr(
        Feed("{device}/json", "electricity_currently_delivered"),
        Feed("{device}/json", "electricity_currently_returned", export=True),
    ),
}


def resolve(config: SourceConfig) -> Source:
    """The preset, filled in for one device and overridden by the config's other keys."""
    if config.entity:
        exports = [Feed(config.export_entity, export=True)] if config.export_entity else []
        return Source(
            (Feed(config.entity), *exports),
            device_is="not needed: give the entity",
            faster="Home Assistant passes on each change at once: have its integration poll more.",
            scale=config.scale or 1,
            stale_s=config.stale_s or math.inf,
            from_entities=True,
        )
    preset = PRESETS[config.preset]
    device = config.device or "dsmr"
    node, _, sensor = device.rpartition("/")
    sensor = sensor.removeprefix("sensor.")

    def fill(template: str) -> str:
        return template.format(device=device, channel=config.channel or 0, node=node, sensor=sensor)

    feeds = [Feed(fill(topic), fill(path), export) for topic, path, export in preset.feeds]
    if config.preset == "tasmota" and config.channel is not None:
        feeds = [feed._replace(path=f"{feed.path}.{config.channel}") for feed in feeds]
    if config.topic:
        feeds = _moved(feeds, config.topic)
    if config.path is not None:
        feeds = [feeds[0]._replace(path=config.path)]

    named = config.device is not None
    availability = tuple(
        fill(topic) for topic in preset.availability_topics if named or "{" not in topic
    )
    request = preset.request if named else None
    return Source(
        feeds=tuple(feeds),
        device_is=preset.device_is,
        faster=preset.faster,
        availability_topics=(config.availability_topic,)
        if config.availability_topic
        else availability,
        request=request._replace(topic=fill(request.topic)) if request else None,
        scale=config.scale or preset.scale,
        stale_s=config.stale_s or preset.stale_s,
    )


def _moved(feeds: list[Feed], topic: str) -> list[Feed]:
    """The feeds of a device whose topic the owner has named."""
    ending = topic.rpartition("/")[2]
    main = next((feed for feed in feeds if feed.topic.endswith(f"/{ending}")), feeds[0])
    exports = [
        feed._replace(topic=topic.replace("delivered", "returned"))
        for feed in feeds
        if feed.export and (feed.topic == main.topic or "delivered" in topic)
    ]
    return [Feed(topic, main.path), *exports]
