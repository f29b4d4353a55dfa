import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emu.config.mqtt import SourceConfig
from emu.mqtt.tracker import Tracker

DELIVERED = "dsmr/reading/electricity_currently_delivered"
RETURNED = "dsmr/reading/electricity_currently_returned"


def plug(**keys):
    return Tracker("kettle", SourceConfig(**keys or {"topic": "t"}), on_w=500)


def meter(**keys):
    return Tracker("meter", SourceConfig(**keys or {"topic": "t"}))


def test_one_high_reading_holds_for_ten_minutes_and_no_longer():
    kettle = plug()
    assert kettle.read(0).cause == "kettle: no reading yet (topic t)"
    assert kettle.hear("t", b"1850", 10)
    assert kettle.read(610) == (1850, "", 10)
    assert kettle.read(611)[:2] == (None, "kettle: no fresh reading (topic t)")
    kettle.hear("t", b"0", 700)
    assert kettle.read(700).watts == 0


def test_a_plug_that_reports_on_change_may_be_silent_for_days_while_off():
    kettle = plug()
    kettle.hear("t", b"250", 0)
    assert kettle.read(3 * 86400).watts == 250


def test_a_high_reading_that_is_repeated_unchanged_ends_after_an_hour():
    cached, live = plug(), plug()
    for minute in range(62):
        cached.hear("t", b"1850", minute * 60)
        live.hear("t", b"%d" % (1850 + minute % 2), minute * 60)
        assert cached.read(minute * 60).watts == (1850 if minute <= 60 else None)
    assert live.read(61 * 60).watts == 1851


def test_a_periodic_source_is_stale_after_three_periods_in_the_same_words_on_or_off():
    off, on = plug(preset="tasmota", topic="t"), plug(preset="tasmota", topic="t")
    off.hear("t", b'{"ENERGY":{"Power":0}}', 0)
    on.hear("t", b'{"ENERGY":{"Power":1850}}', 0)
    assert off.read(900).watts == 0
    assert off.read(1000).watts is None
    assert off.read(1000).cause == on.read(700).cause


def test_a_meter_may_export_but_not_be_silent_for_long():
    mains = meter()
    mains.hear("t", b"-3000", 0)
    assert (mains.read(60).watts, mains.read(61).watts) == (-3000, None)


@pytest.mark.parametrize(
    ("tracker", "payload", "watts"),
    [
        (plug(), b"3", 3),
        (plug(), b"1850", None),
        (plug(topic="t", stale_s=30), b"3", None),
        (meter(), b"3", None),
    ],
)
def test_a_retained_reading_counts_only_as_off_and_only_where_silence_is_normal(
    tracker, payload, watts
):
    tracker.hear("t", payload, 0, retained=True)
    assert tracker.read(0).watts == watts
    assert tracker.readings == 0


@pytest.mark.parametrize("payload", [b"unavailable", b"nan", b"junk", b"65535", b"-1850"])
def test_a_bad_reading_ends_the_last_good_one_until_the_next(payload):
    kettle = plug()
    kettle.hear("t", b"1850", 0)
    assert kettle.hear("t", payload, 1)
    watts, cause, _ = kettle.read(1)
    assert watts is None
    assert payload.decode() not in cause
    kettle.hear("t", b"-2", 2)
    assert kettle.read(2).watts == 0


def test_a_partial_update_changes_nothing_and_refreshes_nothing():
    kettle = plug(topic="t", path="power")
    kettle.hear("t", b'{"state":"ON"}', 0)
    assert "no power yet in the messages" in kettle.read(0).cause
    kettle.hear("t", b'{"power":1850}', 0)
    assert not kettle.hear("t", b'{"state":"ON"}', 500)
    assert (kettle.read(500).watts, kettle.read(601).watts) == (1850, None)


def test_an_offline_device_needs_a_new_reading_once_it_is_back():
    kettle = plug(topic="t", availability_topic="a")
    kettle.hear("t", b"1850", 0)
    assert kettle.hear("a", b"offline", 1)
    assert kettle.read(1).cause == "kettle: offline, says a"
    kettle.hear("a", b"online", 2)
    assert kettle.read(2).watts is None
    kettle.hear("t", b"5", 3)
    assert kettle.read(3).watts == 5


@pytest.mark.parametrize(("payload", "watts"), [(b"1850", None), (b"2", 2)])
def test_only_off_outlasts_a_lost_connection(payload, watts):
    kettle = plug()
    kettle.hear("t", payload, 0)
    kettle.interrupt()
    assert kettle.read(1).watts == watts


def test_import_and_export_are_paired_before_use():
    mains = meter(preset="dsmr")
    mains.hear(DELIVERED, b"0.000", 0)
    mains.hear(RETURNED, b"1.250", 0.01)
    assert not mains.hear(DELIVERED, b"0.500", 1)
    assert mains.read(1).watts == -1250
    assert mains.hear(RETURNED, b"0.000", 1.01)
    assert mains.read(1.01).watts == 500
    mains.hear(DELIVERED, b"0.750", 2)  # and the unchanged export is left out
    assert mains.read(2.5).watts == 750


def test_measures_the_usual_pace():
    kettle = plug()
    assert kettle.pace_s is None
    for at_s in (0, 0.01, 10, 10.01, 20, 20.01, 21, 31):
        kettle.hear("t", b"5", at_s)
    assert kettle.pace_s == 10


def wakes(tracker, watts, now_s):
    """As in the daemon, which reads when it is woken."""
    woken = tracker.hear("t", b"%d" % watts, now_s)
    if woken:
        tracker.read(now_s)
    return woken


def test_a_plug_wakes_the_loop_when_it_differs_from_what_the_loop_last_read():
    kettle = plug(topic="t", stale_s=10)
    assert wakes(kettle, 2000, 0)
    kettle.interrupt()
    assert kettle.read(1).watts is None
    assert wakes(kettle, 2001, 2)
    assert kettle.read(13).watts is None
    assert wakes(kettle, 2002, 14)
    assert not wakes(kettle, 2025, 15)
    assert kettle.read(15).watts == 2025
    assert wakes(kettle, 1980, 16)


def test_a_plugs_flicker_is_kept_but_wakes_nobody_until_it_adds_up():
    kettle, house = plug(), meter()
    readings_w = [1850, 1860, 1840, 1870, 1876, 1880, 0]
    woken = [wakes(kettle, watts, at) for at, watts in enumerate(readings_w[:-1])]
    assert woken == [True, False, False, False, True, False]
    assert kettle.read(5) == (1880, "", 5)
    assert kettle.hear("t", b"nonsense", 6)
    assert all(house.hear("t", b"%d" % watts, at) for at, watts in enumerate(readings_w))


def test_a_flood_wakes_100_times_a_second_keeps_the_last_word_and_takes_no_memory():
    kettle, woken = plug(), 0
    tracemalloc.start()
    for count in range(20_000):
        woken += kettle.hear("t", b"%d" % count, count / 5000)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert woken == 400
    assert kettle.read(4).watts == 19_999
    assert peak_bytes < 100_000


payloads = st.binary(max_size=8) | st.floats().map(lambda watts: str(watts).encode())
payloads |= st.sampled_from([b"1850", b"0", b"online", b"offline"])


@given(st.lists(st.tuples(st.sampled_from("ta"), payloads, st.floats(0, 900), st.booleans())))
def test_any_messages_give_plausible_watts_or_a_cause_and_never_on_for_ever(messages):
    kettle, now_s = plug(topic="t", availability_topic="a"), 0
    for topic, payload, gap_s, retained in messages:
        now_s += gap_s
        kettle.hear(topic, payload, now_s, retained)
        watts, cause, _ = kettle.read(now_s)
        assert cause if watts is None else 0 <= watts <= 25_000
    assert (kettle.read(now_s + 601).watts or 0) < 500


def test_statestream_has_no_reading_once_home_assistant_has_left_its_will():
    config = SourceConfig(preset="homeassistant", device="ha/sensor.kettle")
    tracker = Tracker("kettle", config, 500)
    assert "homeassistant/status" in tracker.topics
    tracker.hear("ha/sensor/kettle/state", b"0", 0, retained=True)
    assert tracker.read(1).watts == 0
    tracker.hear("homeassistant/status", b"offline", 2)
    assert tracker.read(3)[:2] == (None, "kettle: offline, says homeassistant/status")
    tracker.hear("ha/sensor/kettle/state", b"3", 4)
    tracker.hear("homeassistant/status", b"online", 5)
    assert tracker.read(6).watts == 3


def test_a_meter_of_two_entities_needs_both_and_is_not_stale_while_unchanged():
    tracker = Tracker("meter", SourceConfig(entity="sensor.a", export_entity="sensor.b"))
    tracker.hear_entity("sensor.a", 0, "", 0)
    assert tracker.read(1).cause == "meter: no reading yet (entity sensor.b)"
    tracker.hear_entity("sensor.b", 700, "", 1)
    assert tracker.read(2).watts == tracker.read(5000).watts == -700
    tracker.hear_entity("sensor.a", None, "its state is unavailable", 5001)
    tracker.hear_entity("sensor.b", 600, "", 5002)
    assert tracker.read(5003).cause == "meter: its state is unavailable (entity sensor.a)"


@pytest.mark.parametrize(("period_s", "confirmed_after_s"), [(1, 2), (30, 60)])
def test_a_steady_entity_counts_as_read_again_but_not_before_its_next_poll(
    period_s, confirmed_after_s
):
    tracker = Tracker("meter", SourceConfig(entity="sensor.a"))
    for turn in range(6):
        tracker.hear_entity("sensor.a", 100 + turn, "", turn * period_s)
    last_s = 5 * period_s
    assert tracker.read(last_s + 1.5 * period_s) == (105, "", last_s)
    assert tracker.read(last_s + confirmed_after_s) == (105, "", last_s + confirmed_after_s)


@pytest.mark.parametrize(("retained", "watts"), [(True, 1850), (False, None)])
def test_a_live_reading_outweighs_only_a_retained_offline(retained, watts):
    kettle = plug(topic="t", availability_topic="a")
    kettle.hear("a", b"offline", 0, retained)
    kettle.hear("t", b"1850", 1)
    assert kettle.read(1).watts == watts
