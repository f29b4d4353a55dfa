"""The page's server, over a real socket and broker, with states that the daemon's code encodes."""

import http.client
import json
import re
import socket
import time
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import pytest
from werkzeug import Request

from emu.daemon.publish.state import State, encode
from emu.errors import EmuError
from emu.web import days, remote, server
from emu.web.access import Access, read_password
from emu.web.messages import HeardState
from emu.web.record import Quarter, Record
from emu.web.server import RECORD_NAME, serving
from tests.support.broker import Probe, wait_until
from tests.support.homes import MIDNIGHT, ZURICH, at, changed

STATE = State(MIDNIGHT + 7200, "protect", "protecting", load_w=432, meter_w=0, savings_today=1.25)


class Served:
    def __init__(self, address, probe):
        self.port, self.probe = urlsplit(address).port, probe

    def ask(self, path="/", form=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=20)
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        headers["Content-Type"] = "application/x-www-form-urlencoded"
        connection.request("POST" if form else "GET", path, form and urlencode(form), headers)
        answer = connection.getresponse()
        answer.text = answer.read().decode()
        connection.close()
        return answer

    def show(self, state, words):
        """The page, once it has these words."""

        def shown():
            self.probe.publish("emu/state", encode(state, []))
            return words in (text := self.ask().text) and text

        return wait_until(shown)


@contextmanager
def served(broker, folder, access=None):
    config = changed("everyday", mqtt={"port": broker.port}, tariff={"currency": "EUR"})
    with (
        Probe(broker.port, "emu/+/set") as probe,
        serving(config, folder, access or Access("127.0.0.1"), "127.0.0.1", 0) as address,
    ):
        yield Served(address, probe)


def heard(at_s, **fields):
    return HeardState.model_validate_json(encode(STATE._replace(wall_s=at_s, **fields), []))


def test_another_sites_host_or_origin_is_refused_and_commands_nothing(broker, tmp_path):
    with served(broker, tmp_path) as page:
        page.show(STATE, "432")
        foreign = [
            *({"Host": host} for host in ("other.example", "localhost.other.example", "")),
            *({"Origin": each} for each in ("http://other.example", "null", "http://127.0.0.1:1")),
            {"Sec_Fetch_Site": "cross-site"},
        ]
        for headers in foreign:
            assert page.ask("/now", **headers).status == 403
            assert page.ask("/set/mode", {"mode": "off"}, **headers).status == 403
        # From version 3.1, waitress refuses a malformed name before emu sees it.
        assert page.ask("/now", Host="[").status in (400, 403)
        assert page.ask("/set/mode", {"mode": "off"}, Host="[").status in (400, 403)
        own = f"localhost:{page.port}"
        assert page.ask(Host=own, Origin=f"http://{own}").status == 200
        by_link = page.ask(Sec_Fetch_Site="cross-site", Sec_Fetch_Dest="document")
        assert "frame-ancestors 'none'" in by_link.headers["Content-Security-Policy"]
        assert (by_link.status, page.probe.messages) == (200, [])


def test_emu_itself_refuses_a_malformed_host():
    request = Request.from_values(environ_overrides={"HTTP_HOST": "["})
    for access in (Access("127.0.0.1"), Access("0.0.0.0", "long enough")):
        assert "not a name of emu's page" in access.refusal(request)


def test_beyond_loopback_there_is_no_page_without_a_password():
    for host, names in (("0.0.0.0", []), ("::", []), ("", []), ("pi", []), ("::1", ["emu.lan"])):
        with pytest.raises(EmuError, match="--password-file"):
            Access(host, None, names)


def test_a_password_guards_every_route_and_guessing_is_slowed(broker, tmp_path):
    with served(broker, tmp_path, Access("0.0.0.0", "long enough", ["Emu.lan"])) as page:
        assert {page.ask(path).status for path in ("/", "/now", "/days")} == {401}
        assert page.ask("/set/mode", {"mode": "off"}, Cookie="emu=made.up").status == 401
        cookie = page.ask("/login", {"password": "long enough"}).headers["Set-Cookie"]
        assert "HttpOnly" in cookie
        guesses = [page.ask("/login", {"password": "\u00fc"}).status for _ in range(11)]
        assert guesses == [401] * 10 + [429]
        hosts = {"192.168.1.5:8368": 200, "emu.lan": 200, "other.example": 403}
        cookie = cookie.partition(";")[0]
        assert {host: page.ask(Cookie=cookie, Host=host).status for host in hosts} == hosts


def test_the_units_stand_in_for_a_password_is_none_and_a_short_one_is_refused(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert read_password(None) is None
    (path := tmp_path / "web-password").write_text("unset")
    assert read_password(None) is None
    with pytest.raises(EmuError, match="8 characters"):
        read_password(path)
    path.write_text("long enough\r\n")
    assert read_password(None) == "long enough"


def test_a_fault_shows_with_its_cure_and_its_text_stays_text(broker, tmp_path):
    text = "<img src=x onerror=alert(1)> {{ 7 * 7 }}"
    fault = STATE._replace(status="no_inverter", cause=text, overrides=text)
    with served(broker, tmp_path) as page:
        for payload in (b"\xff", b"[]", b'{"version": 1, "time": "never"}', b"[" * 9999):
            page.probe.publish("emu/state", payload)
            page.probe.publish("emu/plan", payload)
        shown = page.show(fault, "cannot reach the inverter")
    assert "&lt;img src=x onerror=alert(1)&gt; {{ 7 * 7 }}" in shown
    assert "<img src=x" not in shown
    assert "cable or network" in shown


def test_a_daemon_that_falls_silent_takes_no_command_and_shows_no_old_figure(
    broker, tmp_path, monkeypatch
):
    monkeypatch.setattr(remote, "PATIENCE_S", 0)
    with served(broker, tmp_path) as page:
        page.show(STATE, "432")
        assert "Not taken. emu did not answer" in page.ask("/set/mode", {"mode": "off"}).text
        now = page.ask("/now").text
    assert "cannot be heard" in now
    assert "432" not in now


def test_the_record_is_private_and_written_only_on_its_beat_and_at_the_end(
    broker, tmp_path, monkeypatch
):
    path = tmp_path / RECORD_NAME
    with served(broker, tmp_path) as page:
        for quarter in range(6):
            page.show(
                STATE._replace(wall_s=MIDNIGHT + 900 * quarter, load_w=quarter),
                f">{quarter}\u00a0W",
            )
        assert not path.exists()
    assert (path.stat().st_mode & 0o777, json.loads(path.read_text())["version"]) == (0o600, 1)
    monkeypatch.setattr(server, "SAVE_EVERY_S", 0.05)
    with served(broker, tmp_path) as page:
        written_ns = path.stat().st_mtime_ns
        time.sleep(0.2)
        assert path.stat().st_mtime_ns == written_ns  # nothing is new
        page.show(STATE, "432")
        wait_until(lambda: len(Record(path).quarters()) == 7)


def test_the_record_holds_two_weeks_of_means_and_passes_over_what_is_unknown(tmp_path):
    record = Record(tmp_path / "record")
    for day in range(20):
        for second, load_w in ((0, 100), (300, None), (899, 400)):
            record.add(heard(MIDNIGHT + day * 86400 + second, load_w=load_w))
    record.add(heard(60, status="no_clock"))
    record.save()
    starts_s = [MIDNIGHT + day * 86400 for day in range(6, 20)]
    assert Record(tmp_path / "record").quarters() == [
        Quarter(start_s, load_w=250, meter_w=0, savings_today=1.25) for start_s in starts_s
    ]


def test_the_week_adds_each_local_days_last_total_even_as_the_clocks_change():
    totals = {"10-19 23:45": 50, "10-24 23:45": 1, "10-25 00:00": 9, "10-25 23:45": 2}
    totals |= {"10-26 08:00": -0.5, "10-26 08:15": None}
    quarters = [Quarter(at(f"2026-{when}"), savings_today=each) for when, each in totals.items()]
    week = days.week(quarters, date(2026, 10, 26), ZURICH)
    assert days.week_total(week, "savings_today") == 2.5
    assert days.week_total(week, "shown_wh") is None


def test_a_day_with_emu_off_counts_as_given_away_though_no_energy_got_past_it():
    off = Quarter(at("2026-01-11 23:45"), covered_pct=0, shown_wh=0)
    hidden = Quarter(at("2026-01-12 07:45"), covered_pct=100, shown_wh=0)
    assert days.shown_pct(days.week([off, hidden], date(2026, 1, 12), ZURICH)) == 75  # 24 h of 32


def test_a_chart_leaves_a_gap_where_nothing_was_recorded():
    quarters = [Quarter(MIDNIGHT + 900 * each, meter_w=-300.0 * each) for each in (0, 1, 8)]
    today, yesterday = days.day_charts(days.week(quarters, date(2026, 1, 12), ZURICH)[:2], ZURICH)
    assert (today.count('class="meter stroke"'), yesterday) == (2, None)
    assert re.findall(r"(\S+) kW<", today.replace(">", "> ")) == ["-3", "-2", "-1", "0", "1"]


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(EmuError, match="--port"):
        port = taken.getsockname()[1]
        serving(changed("everyday"), tmp_path, Access("::1"), "127.0.0.1", port).__enter__()


def test_the_node_red_flow_is_wired_whole_and_reads_only_published_fields():
    text = (Path(__file__).parents[2] / "deploy/node-red-flow.json").read_text()
    nodes = json.loads(text)
    wired = {each for node in nodes for output in node.get("wires", []) for each in output}
    assert wired <= {node["id"] for node in nodes}
    assert set(re.findall(r"\b(?:state|last|first)\.(\w{2,})", text)) - {"powers"} <= set(
        json.loads(encode(STATE, []))
    )
