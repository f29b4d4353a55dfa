"""What each family of plugs and meters publishes, as data."""

import math
import re
from dataclasses import dataclass, replace
from typing import NamedTuple

from emu.config.mqtt import PresetName, SourceConfig, listed


class PresetTopic(NamedTuple):
    """One place where a reading arrives."""

    topic: str
    path: str = ""
    export: bool = False  # the power that leaves, where a meter reports each way apart
    term: int = 0  # its place in the sum; feeds that share one carry the same power
    optional: bool = False  # it counts once the last of the optional terms has been heard


class Request(NamedTuple):
    """A message that makes a device report at once."""

    topic: str
    payload: str


@dataclass(frozen=True)
class Source:
    """A device's habits. In a preset, {device} and {channel} are still to be filled in."""

    feeds: tuple[PresetTopic, ...]
    device_is: str  # these two are for the owner
    faster: str
    availability_topics: tuple[str, ...] = ()
    request: Request | None = None
    channels: tuple[int, ...] = (0,)
    timestamp: PresetTopic | None = None  # where a sender that queues its readings dates them
    scale: float = 1
    stale_s: float = math.inf  # three periods; without end where it reports only on change
    from_entities: bool = False  # then each feed's topic is the id of an entity


def _shelly_gen2(component: str, key: str, faster: str) -> Source:
    return Source(
        (
            PresetTopic(f"{{device}}/status/{component}", key),
            PresetTopic("{device}/events/rpc", f"params.{component}.{key}"),
            PresetTopic("{device}/status", f"{component}.{key}"),  # the answer to the request
        ),
        device_is="its MQTT prefix, as in shellyplugsg3-0a1b2c",
        faster=faster,
        availability_topics=("{device}/online",),
        request=Request("{device}/command", "status_update"),
    )


def _shelly_gen1(kind: str) -> Source:
    return Source(
        (PresetTopic(f"shellies/{{device}}/{kind}/{{channel}}/power"),),
        device_is="its id, as in shellyplug-s-0A1B2C",
        faster="Open http://DEVICE/settings?mqtt_update_period=2 in a browser.",
        availability_topics=("shellies/{device}/online",),
        stale_s=100,
    )


def _dsmr(*feeds: PresetTopic, timestamp: PresetTopic) -> Source:
    return Source(
        feeds,
        device_is="the first part of DSMR-reader's topics, by default dsmr",
        faster="In DSMR-reader, set the datalogger's sleep to 0.5 s. Only DSMR 5 meters keep up.",
        timestamp=timestamp,
        scale=1000,
        stale_s=35,
    )


_NOTIFY = 'In its MQTT settings, turn on "RPC status notifications".'

PRESETS: dict[PresetName, Source] = {
    "plain": Source(
        (PresetTopic(""),),
        device_is="not needed: give the topic",
        faster="Make the sender publish on every change of 20 W, or every second or two.",
    ),
    "tasmota": Source(
        (
            PresetTopic("tele/{device}/SENSOR", "ENERGY.Power"),
            PresetTopic(
                "stat/{device}/STATUS10", "StatusSNS.ENERGY.Power"
            ),  # the answer to the request
        ),
        device_is="its Topic, as in tasmota_0A1B2C",
        faster="In its console, enter: Backlog PowerDelta 120; TelePeriod 10. "
        "For further phases or channels, also PowerDelta2 120 and PowerDelta3 120.",
        availability_topics=("tele/{device}/LWT",),
        request=Request("cmnd/{device}/Status", "10"),
        stale_s=930,
    ),
    "shelly-gen1": _shelly_gen1("relay"),
    "shelly-gen1-em": _shelly_gen1("emeter"),
    "shelly-3em": replace(
        _shelly_gen1("emeter"), device_is="its id, as in shellyem3-0A1B2C", channels=(0, 1, 2)
    ),
    "shelly-gen2": _shelly_gen2("switch:{channel}", "apower", _NOTIFY),
    "shelly-pro-3em": _shelly_gen2(
        "em:{channel}", "total_act_power", f"{_NOTIFY} No setting for its pace is known."
    ),
    "zigbee2mqtt": Source(
        (PresetTopic("zigbee2mqtt/{device}", "power"),),
        device_is="its friendly name",
        faster="On its Reporting tab, give activePower a minimum interval of 1 s. "
        "If it is polled, set measurement_poll_interval to 2.",
        availability_topics=("zigbee2mqtt/{device}/availability", "zigbee2mqtt/bridge/state"),
    ),
    "esphome": Source(
        (PresetTopic("{node}/sensor/{sensor}/state"),),
        device_is="its topic prefix and the sensor's name, as in oven/Oven Power",
        faster="Give the sensor update_interval: 1s, and take out any throttle filter.",
        availability_topics=("{node}/status",),
        stale_s=190,
    ),
    "homeassistant": Source(
        (PresetTopic("{node}/sensor/{sensor}/state"),),
        device_is="statestream's base_topic and the entity, as in ha/sensor.oven_power",
        faster="Statestream passes on each change at once: speed up the entity's own device.",
        availability_topics=("homeassistant/status",),
    ),
    "dsmr": _dsmr(
        PresetTopic("{device}/reading/electricity_currently_delivered"),
        PresetTopic("{device}/reading/electricity_currently_returned", export=True),
        timestamp=PresetTopic("{device}/reading/timestamp"),
    ),
    "dsmr-json": _dsmr(
        PresetTopic("{device}/json", "electricity_currently_delivered"),
        PresetTopic("{device}/json", "electricity_currently_returned", export=True),
        timestamp=PresetTopic("{device}/json", "timestamp"),
    ),
    "evcc": Source(
        (PresetTopic("{device}/loadpoints/{channel}/chargePower"),),
        device_is="the topic in evcc's MQTT settings, by default evcc",
        faster="In evcc, shorten the interval.",
        availability_topics=("{device}/status",),
        channels=(1,),
    ),
}


def resolve(config: SourceConfig) -> Source:
    """The preset, filled in for one device and overridden by the config's other keys."""
    if config.entity:
        return Source(
            tuple(
                PresetTopic(entity, export=export, term=term)
                for export, entities in ((False, config.entity), (True, config.export_entity))
                for term, entity in enumerate(listed(entities))
            ),
            device_is="not needed: give the entity",
            faster="Home Assistant passes on each change at once: have its integration poll more.",
            scale=config.scale or 1,
            stale_s=config.stale_s or math.inf,
            from_entities=True,
        )
    preset, named = PRESETS[config.preset], config.device is not None
    named |= config.preset == "evcc" and not config.topic
    feeds = _feeds(config)
    availability = [each for each in preset.availability_topics if named or "{" not in each]
    request = preset.request if named else None
    return replace(
        preset,
        feeds=tuple(feeds),
        availability_topics=(config.availability_topic,)
        if config.availability_topic
        else tuple(_fill(topic, config) for topic in availability),
        request=request._replace(topic=_fill(request.topic, config)) if request else None,
        timestamp=preset.timestamp and _beside(feeds[0], preset.timestamp),
        scale=config.scale or preset.scale,
        stale_s=config.stale_s or preset.stale_s,
    )


def _feeds(config: SourceConfig) -> list[PresetTopic]:
    channels = listed(config.channel) or PRESETS[config.preset].channels
    if config.topic or listed(config.path) or config.exports:
        own = _of_channel(config, channels[0])
        feeds = [
            feed._replace(term=term)
            for term, place in enumerate(config.imports)
            for feed in _moved(own, *place)
            if not (feed.export and config.exports)
        ]
        return feeds + [
            _moved(own, *place)[0]._replace(export=True, term=term)
            for term, place in enumerate(config.exports)
        ]
    maybe: tuple[int, ...] = ()
    if config.preset == "shelly-gen1-em" and not listed(config.channel):
        # An EM's two clamps are on different circuits. A 3EM's three are phases, and it is known
        # by its name or, if that was changed, by its third clamp.
        channels = PRESETS["shelly-3em"].channels
        maybe = () if str(config.device).startswith("shellyem3-") else channels[1:]
    return [
        feed._replace(term=term, optional=channel in maybe)
        for term, channel in enumerate(channels)
        for feed in _of_channel(config, channel)
    ]


def _of_channel(config: SourceConfig, channel: int) -> list[PresetTopic]:
    item = f".{channel}" if config.preset == "tasmota" and listed(config.channel) else ""
    return [
        feed._replace(
            topic=_fill(feed.topic, config, channel), path=_fill(feed.path, config, channel) + item
        )
        for feed in PRESETS[config.preset].feeds
    ]


def _fill(template: str, config: SourceConfig, channel: int = 0) -> str:
    device = config.device or config.preset.partition("-")[0]
    node, _, sensor = device.rpartition("/")
    sensor = sensor.removeprefix("sensor.")
    if config.preset == "esphome":
        sensor = re.sub(rb"[^a-z0-9-]", b"_", sensor.encode().lower()).decode()  # as ESPHome does
    return template.format(device=device, channel=channel, node=node, sensor=sensor)


def _moved(feeds: list[PresetTopic], topic: str | None, path: str | None) -> list[PresetTopic]:
    """The feeds of a device whose topic or path the owner has named."""
    if topic:
        ending = topic.rpartition("/")[2]
        main = next((feed for feed in feeds if feed.topic.endswith(f"/{ending}")), feeds[0])
        exports = [
            feed._replace(topic=topic.replace("delivered", "returned"))
            for feed in feeds
            if feed.export and (feed.topic == main.topic or "delivered" in topic)
        ]
        feeds = [PresetTopic(topic, main.path), *exports]
    return feeds if path is None else [feeds[0]._replace(path=path)]


def _beside(feed: PresetTopic, timestamp: PresetTopic) -> PresetTopic:
    """The timestamp is in a reading's own message, or on the topic next to it."""
    if timestamp.path:
        return PresetTopic(feed.topic, timestamp.path)
    return PresetTopic(f"{feed.topic.rpartition('/')[0]}/{timestamp.topic.rpartition('/')[2]}")
