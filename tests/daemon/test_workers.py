"""Handover and its thread, against the simulator over a real socket."""

import shutil
from contextlib import contextmanager

import pytest

from emu.config.devices import InverterConfig
from emu.config.root import InverterSetup
from emu.daemon import workers
from emu.daemon.clock import Clock
from emu.daemon.handover.battery import BatteryFile
from emu.daemon.handover.control import Handover
from emu.devices.connect import open_inverter
from emu.devices.interfaces import OwnerLimits
from emu.errors import EmuError
from emu.supervision.messages import SetPoint
from tests.support.broker import wait_until
from tests.support.sim import HandClock, simulated


@contextmanager
def kept(folder, clock=None, **keys):
    with simulated(clock=clock) as sim:
        config = InverterConfig(host="127.0.0.1", port=sim.port, **keys)
        inverter = open_inverter(config, writable=False)
        file = BatteryFile(folder, InverterSetup(inverter=config))
        yield sim, inverter, Handover(inverter, file, lambda: None)
        inverter.close()


def test_only_the_latest_command_is_written_and_at_the_devices_pace(tmp_path):
    with kept(tmp_path, write_s=2) as (sim, _, handover):
        handover.pursue(SetPoint(-500), 0)
        writes = sim.truth().writes
        assert handover.pursue(SetPoint(-600), 0.5) == handover.pursue(SetPoint(-700), 1.9) == 2
        assert (sim.truth().writes, sim.truth().battery_w) == (writes, -500)
        handover.pursue(SetPoint(-800), 2)
        assert sim.truth().battery_w == -800
        handover.pursue(None, 2.1)  # a release never waits
        assert not sim.truth().obeying


def test_a_stop_does_not_wait_for_a_very_slow_pace(tmp_path):
    with kept(tmp_path) as (sim, inverter, handover):
        inverter.pace = inverter.pace._replace(write_s=120)
        for now_s, (command_w, held_w) in enumerate([(-500, -500), (0, 0), (-500, 0)]):
            handover.pursue(None if command_w is None else SetPoint(command_w), now_s)
            assert sim.truth().battery_w == held_w


def test_a_steady_command_outlives_the_revert_timer_with_few_writes(tmp_path):
    clock = HandClock()
    with kept(tmp_path, clock, revert_s=15) as (sim, _, handover):
        handover.pursue(SetPoint(-500), 0)
        writes = sim.truth().writes
        for now_s in range(1, 101):
            clock.advance(1)
            handover.pursue(SetPoint(-500), now_s)
        assert (sim.truth().reverts, sim.truth().battery_w) == (0, -500)
        assert sim.truth().writes - writes <= 2 * 100 / 5


def test_nothing_is_written_unless_the_owners_settings_are_on_disk(tmp_path):
    (tmp_path / "file").touch()
    with kept(tmp_path / "file") as (sim, inverter, handover):
        with pytest.raises(EmuError, match="cannot hold the state"):
            handover.pursue(SetPoint(-500), 0)
        assert (sim.truth().writes, inverter.link.writable) == (0, False)


def test_the_settings_are_on_file_exactly_while_emu_has_the_inverter(tmp_path):
    with kept(tmp_path) as (sim, _, handover):
        for now_s, command_w in enumerate((-500, None, 0, -500, None)):
            handover.pursue(None if command_w is None else SetPoint(command_w), now_s)
            assert any(tmp_path.iterdir()) == sim.truth().obeying == (command_w is not None)


def test_settings_that_vanish_and_cannot_be_saved_again_end_in_a_release(tmp_path):
    folder = tmp_path / "state"
    with kept(folder) as (sim, inverter, handover):
        handover.pursue(SetPoint(-500), 0)
        shutil.rmtree(folder)
        folder.touch()
        handover.note(inverter.read(), 1)
        with pytest.raises(EmuError, match="cannot hold the state"):
            handover.pursue(SetPoint(-500), 1)
        assert not sim.truth().obeying


def test_it_stops_writing_once_another_program_has_taken_over(tmp_path):
    with kept(tmp_path) as (sim, inverter, handover):
        rival = open_inverter(InverterConfig(host="127.0.0.1", port=sim.port), writable=True)
        handover.pursue(SetPoint(-500), 0)
        rival.release()
        writes = sim.truth().writes
        for now_s in range(1, 20):
            handover.note(inverter.read(), now_s)
            handover.pursue(SetPoint(-500), now_s)
        assert (sim.truth().writes, handover.overridden_s) == (writes, 1)
        rival.close()


def test_a_command_that_the_loop_stops_renewing_is_released(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "LEASE_S", 0.5)
    with kept(tmp_path, revert_s=1000, poll_s=0.1) as (sim, inverter, handover):
        worker = workers.InverterWorker(inverter, 0.1, Clock(), lambda: None)
        worker.handover = handover
        worker.start()
        try:
            wait_until(lambda: worker.order(SetPoint(-500)) or sim.truth().battery_w == -500)
            wait_until(lambda: not sim.truth().obeying)
        finally:
            worker.stop(30)
        assert sim.truth().reverts == 0


def test_the_loop_is_woken_when_the_battery_moves_and_not_by_a_flicker(tmp_path):
    wakes, woken = [], []
    with kept(tmp_path) as (_, inverter, handover):
        worker = workers.InverterWorker(inverter, 1, Clock(), lambda: wakes.append(1))
        for now_s, command_w in enumerate([-500, -510, -520, -530, -530, 0]):
            handover.pursue(None if command_w is None else SetPoint(command_w), now_s)
            wakes.clear()
            worker._poll()
            assert worker.latest.battery.watts == command_w
            woken.append(bool(wakes))
    assert woken == [True, False, False, True, False, True]


@pytest.mark.parametrize("news", ["charge", "owner's limit", "recovery", "long wait", None])
def test_the_loop_is_woken_by_other_news_from_a_steady_inverter(tmp_path, monkeypatch, news):
    wakes, clock, hand = [], Clock(), HandClock()
    monkeypatch.setattr(clock, "monotonic_s", hand)
    monkeypatch.setattr(workers, "LIMITS_EVERY_S", 1)
    with kept(tmp_path, HandClock()) as (sim, inverter, _):
        worker = workers.InverterWorker(inverter, 1, clock, lambda: wakes.append(1))
        worker._poll()
        if news == "charge":
            jumped = inverter.read()._replace(soc_pct=655)
            monkeypatch.setattr(inverter, "read", lambda: jumped)
        elif news == "owner's limit":
            monkeypatch.setattr(inverter, "owner_limits", lambda: OwnerLimits(reserve_pct=80))
        elif news == "recovery":
            sim.inject("not_implemented")
            worker._poll()
            sim.clear("not_implemented")
        hand.advance(7 if news == "long wait" else 1)
        wakes.clear()
        worker._poll()
    assert bool(wakes) == bool(news)
