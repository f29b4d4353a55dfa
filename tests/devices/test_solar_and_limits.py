"""Where a command would lose solar power, cross a limit, wear flash or outlive emu."""

import pytest

from emu.config.devices import InverterConfig
from emu.devices import solar
from emu.devices.interfaces import DeviceError
from emu.simulator.devices.device import Cell
from emu.simulator.flow import InverterLimits

AC_PORT = ["sunspec-704", "victron-ess", "foxess", "solax"]
UNBOUNDED = ["victron-ess", "solis", "goodwe"]  # they hold the meter with any battery power
WIDE_W = (-3000, 3000)


def seconds(rig, count):
    """The last reading, or the first that asks for a release."""
    for _ in range(count):
        rig.clock.advance(1)
        if (reading := rig.inverter.read()).inhibit:
            break
        rig.inverter.keep_alive()
    return reading


def own_profile(tmp_path, text):
    (tmp_path / "mine.toml").write_text(text)
    return {"profile": str(tmp_path / "mine.toml")}


@pytest.mark.parametrize("device", AC_PORT)
def test_an_ac_port_follows_the_sun(wired, device):
    rig = wired(device, solar_w=0)
    rig.inverter.take()
    rig.inverter.command(500)
    for sun_w in (800, 2500, 300):
        rig.sim.set_sun(sun_w)
        assert not seconds(rig, 1 + (device == "foxess")).inhibit  # it pauses on a turn
        assert rig.sim.truth().battery_w == pytest.approx(500, abs=10)
    assert rig.sim.truth().curtailed_wh == 0


@pytest.mark.parametrize("device", AC_PORT)
def test_a_full_battery_does_not_hold_the_array_down(wired, device):
    rig = wired(device, solar_w=500, soc_pct=100)
    assert rig.inverter.owner_limits().ceiling_pct == 97
    rig.inverter.take()
    rig.inverter.command(1000)
    rig.sim.set_sun(800)
    seconds(rig, 8)
    assert (rig.sim.truth().solar_w, rig.sim.truth().curtailed_w) == (800, 0)


@pytest.mark.parametrize("device", ["sungrow", "victron-ess", "foxess"])
def test_sun_beyond_the_feed_in_limit_is_left_to_the_inverter(wired, device, monkeypatch):
    monkeypatch.setattr(solar, "CLEAR_AFTER_S", 3)
    rig = wired(device, solar_w=3000, owner=InverterLimits(max_export_w=1000))
    with pytest.raises(DeviceError, match=r"feed-in limit.*allow_solar_throttling"):
        rig.inverter.take()
    rig.inverter.release(rig.inverter.owner_settings())
    assert (rig.written(), rig.sim.truth().curtailed_w) == ([], 0)

    rig.sim.set_sun(600)
    rig.clock.advance(20)
    assert [bool(rig.inverter.read().inhibit) for _ in range(3)] == [True, True, False]
    rig.inverter.take()
    rig.sim.set_sun(3000)
    assert "feed-in limit" in seconds(rig, 25).inhibit


def test_quicker_readings_do_not_shorten_the_wait_at_the_feed_in_limit(wired):
    rig = wired("sungrow", solar_w=600, owner=InverterLimits(max_export_w=1000))
    rig.inverter.take()
    rig.sim.set_sun(3000)
    rig.inverter.note_interval(0.25)
    causes = [rig.inverter.read().inhibit for _ in range(81)]
    assert not any(causes[:78])
    assert "feed-in limit" in causes[-1]


@pytest.mark.parametrize("device", ["solis", "victron-ess"])
def test_a_hybrid_that_does_not_tell_its_ac_rating_asks_for_it(wired, device):
    assert "set inverter.ac_rating_w" in wired(device).inverter.describe().throttling
    given = wired(device, config={"ac_rating_w": 5000})
    assert "ac_rating_w" not in given.inverter.describe().throttling


@pytest.mark.parametrize(("device", "asks"), [("sunspec", True), ("kostal", True), ("deye", False)])
def test_a_hybrid_that_does_not_tell_its_feed_in_limit_asks_for_it(wired, device, asks):
    about = wired(device, solar_w=1000).inverter.describe()
    assert ("set limits.max_export_w" in about.throttling) is asks


def test_an_ac_rating_that_no_hybrid_has_is_not_believed(wired):
    rig = wired("goodwe", solar_w=1000)
    rig.sim.home.inverter.put(Cell(247, 35001), 10)
    rig.inverter.take()
    assert rig.inverter.read().min_battery_w is None


def test_an_owner_who_allows_throttling_still_keeps_the_feed_in_limit(wired):
    owner, config = InverterLimits(max_export_w=1000), {"allow_solar_throttling": True}
    rig = wired("victron-ess", solar_w=3000, owner=owner, config=config)
    rig.inverter.take()
    assert not seconds(rig, 25).inhibit
    assert rig.sim.truth().meter_w == pytest.approx(-1000, abs=10)


def test_a_make_that_always_throttles_is_commanded_after_dark(wired, tmp_path):
    config = own_profile(tmp_path, 'extends = "sungrow"\ncontrol.throttles_solar = true')
    rig = wired("sungrow", solar_w=0, config=config)
    assert "after dark" in rig.inverter.describe().throttling
    rig.inverter.take()
    rig.sim.set_sun(100)
    assert "after dark" in rig.inverter.read().inhibit


@pytest.mark.parametrize("device", ["sunspec", "sungrow", "deye", "growatt"])
def test_the_battery_leaves_the_sun_its_share_of_the_ac_rating(wired, device):
    rig = wired(device, solar_w=3000, ac_rating_w=4000)
    rig.inverter.take()
    rig.inverter.command(-1850)
    assert -1000 <= rig.sim.truth().battery_w < -900
    assert rig.sim.truth().curtailed_w == 0


@pytest.mark.parametrize("device", [*UNBOUNDED, "sofar"])
def test_the_inverter_covers_a_kettle_without_emu(wired, device):
    rig = wired(device, grid=True)
    rig.inverter.take()
    assert rig.inverter.command_grid(300, 100, WIDE_W)
    rig.sim.home.set_plug("kettle", 1850)
    rig.clock.advance(10)
    assert rig.sim.truth().meter_w == pytest.approx(300, abs=10)


@pytest.mark.parametrize("device", [*UNBOUNDED, "sofar"])
def test_a_grid_set_point_does_not_spend_the_configs_reserve(wired, device):
    rig = wired(device, grid=True)
    rig.inverter.take()
    assert rig.inverter.command_grid(300, 100, WIDE_W)
    assert rig.inverter.command_grid(300, 100, (0, 3000)) == (device == "sofar")
    rig.sim.home.set_plug("kettle", 1850)
    seconds(rig, 15)
    assert rig.sim.truth().battery_w > -10
    assert rig.sim.truth().meter_w > 2000


@pytest.mark.parametrize("device", [*UNBOUNDED, "sofar"])
def test_a_crash_while_holding_the_meter_stops_at_the_inverters_reserve(wired, device):
    rig = wired(device, grid=True, soc_pct=25, owner=InverterLimits(reserve_pct=20))
    saved = rig.inverter.owner_settings()
    rig.inverter.take()
    assert rig.inverter.command_grid(-2000, -2200, WIDE_W)
    rig.sim.inject("no_revert")
    rig.clock.advance(1800)
    assert rig.sim.truth().soc_pct == pytest.approx(20, abs=0.1)
    rig.restart(grid=False).release(saved)
    assert not rig.sim.truth().obeying


@pytest.mark.parametrize("device", UNBOUNDED)
def test_a_nearly_full_battery_does_not_hold_the_meter(wired, device):
    rig = wired(device, grid=True, solar_w=3000, soc_pct=100)
    rig.inverter.take()
    assert not rig.inverter.command_grid(0, 2800, WIDE_W)
    seconds(rig, 3)
    assert rig.sim.truth().curtailed_w == 0


@pytest.mark.parametrize(
    "config", [{"accept_no_fallback": False}, {"use_grid_set_point": False}, {}]
)
def test_victron_can_do_without_its_grid_set_point(wired, config):
    rig = wired("victron-ess", grid=True, config=config)
    if not config:  # firmware from before it had one
        del rig.sim.home.inverter.words[100, 3, 2716]
    about = rig.inverter.describe()
    assert (about.grid_set_point, about.revert_s) == (False, 60)
    rig.inverter.take()
    assert not rig.inverter.command_grid(0, -200, WIDE_W)
    assert rig.sim.truth().meter_w == 0


@pytest.mark.parametrize(
    ("key", "risky"),
    [
        ("accept_no_fallback", "goodwe growatt marstek marstek-gen3 sigenergy sma"),
        ("accept_flash_wear", "foxess goodwe marstek marstek-gen3 sigenergy sungrow"),
    ],
)
def test_a_risky_make_is_not_taken_until_the_owner_accepts(wired, key, risky):
    assert not getattr(InverterConfig(host="127.0.0.1"), key)
    for device in ("sunspec", "deye", "kostal", "sofar", "solax", "solis", "victron-ess"):
        assert not wired(device, config={key: False}).inverter.describe().unaccepted
    for device in risky.split():
        rig = wired(device, config={key: False})
        assert f"set {key} = true in [inverter]" in rig.inverter.describe().unaccepted
        saved = rig.inverter.owner_settings()
        with pytest.raises(DeviceError, match=f"only observed.*{key} = true"):
            rig.inverter.take()
        rig.inverter.release(saved)
        assert rig.written() == []


@pytest.mark.parametrize(("action", "revert_s"), [(2506, None), (2507, 9)])
def test_an_sma_tells_whether_it_falls_back(wired, action, revert_s):
    rig = wired("sma")
    rig.sim.home.inverter.words |= {(3, 3, 41194): action, (3, 3, 41196): 9}
    rig.inverter.take()
    assert rig.inverter.describe().revert_s == revert_s
    assert rig.inverter.pace.keep_alive_s == (3 if revert_s else 5)


def test_a_victron_without_its_meter_gives_no_grid_power(wired):
    rig = wired("victron-ess")
    meter = rig.meter()
    assert meter.read() == 200
    rig.sim.inject("meter_missing")
    for each in (meter, rig.meter()):
        with pytest.raises(DeviceError, match="no grid meter"):
            each.read()
    assert rig.meter(without_grid_meter=True).read() == 120  # what is on its output


def test_sungrows_mark_for_no_value_is_no_reading(wired):
    rig = wired("sungrow")
    rig.sim.inject("meter_missing")
    assert rig.meter().read() is None


def test_a_release_keeps_the_mode_that_the_owner_has_set_since(wired):
    rig = wired("victron-ess")
    saved = rig.inverter.owner_settings()
    rig.inverter.take()
    rig.inverter.link.write(100, 2902, [2])
    rig.restart().release(saved)
    assert rig.sim.home.read(100, 3, 2902, 1) == [2]


def test_model_124_scales_each_way_by_its_own_rating(wired):
    rig = wired("sunspec-124", solar_w=0)
    device = rig.sim.home.inverter
    device.put(device.at(702, 11), 6000)  # it charges at up to 3000 W
    rig.inverter.take()
    rates = []
    for power_w in (-1500, 1500):
        rig.inverter.command(power_w)
        rates.append([device.get(device.at(124, at, "h")) / 100 for at in (12, 13)])
    assert rates == [[25, -50], [-25, 50]]


def test_a_flapping_fault_cannot_wear_out_the_flash(wired, monkeypatch):
    rig = wired("victron-ess")
    monkeypatch.setattr(rig.inverter.link.lines, "monotonic_s", rig.clock)
    saved = rig.inverter.owner_settings()
    with pytest.raises(DeviceError, match="flash"):
        for _ in range(60):
            rig.inverter.take()
            rig.inverter.release(saved)
    assert rig.sim.truth().flash_writes == 2 * 48
    rig.clock.advance(1700)
    with pytest.raises(DeviceError, match="flash"):
        rig.inverter.take()
    rig.clock.advance(200)
    rig.inverter.take()
