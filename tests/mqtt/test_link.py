import logging
import shutil
import signal
import subprocess
import time
import tracemalloc

import pytest

from emu.config.mqtt import MqttConfig, SourceConfig
from emu.errors import EmuError
from emu.mqtt.broker import EmbeddedBroker
from emu.mqtt.inputs import HeardInputs
from emu.mqtt.link import Link
from emu.mqtt.tracker import Tracker
from tests.support.broker import Probe, needs_mosquitto, running_broker, wait_until

PASSWORD = "correct horse"


def kettle_on(port, **options):
    link = Link(MqttConfig(port=port))
    return link, HeardInputs(link, [Tracker("kettle", SourceConfig(topic="t"), 500)], **options)


def run(*command):
    if not shutil.which(command[0]):
        pytest.skip(f"needs {command[0]}")
    subprocess.run(command, check=True, capture_output=True)


def test_waits_for_a_late_broker_and_subscribes_again_after_losing_it(broker):
    broker.stop()
    link, inputs = kettle_on(broker.port)
    with link:
        assert not link.wait(30)
        assert "cannot connect (Connection refused)" in inputs.read()[0].cause
        for _ in range(2):
            broker.start()
            wait_until(lambda: link.connected)
            assert inputs.read()[0].watts is None
            with Probe(broker.port) as plug:
                plug.publish("t", "1850")
            assert wait_until(lambda: inputs.read()[0].watts) == 1850
            broker.stop()
            wait_until(lambda: inputs.read()[0].cause.startswith(f"broker 127.0.0.1:{broker.port}"))


def test_a_reading_by_hand_wakes_the_loop_and_is_timed_by_the_given_clock(broker):
    woken = []
    link, inputs = kettle_on(
        broker.port, wake=lambda: woken.append(inputs.read()[0]), monotonic=lambda: 42.0
    )
    with link:
        assert link.wait(30)
        run("mosquitto_pub", "-h", broker.host, "-p", str(broker.port), "-t", "t", "-m", "1850")
        wait_until(lambda: (1850, "", 42.0) in woken)


def test_a_retained_high_reading_is_not_acted_on(broker):
    link, inputs = kettle_on(broker.port)
    with Probe(broker.port) as plug:
        plug.publish("t", "1850", retain=True)
        with link:
            wait_until(lambda: "retained" in inputs.read()[0].cause)
            plug.publish("t", "1851", retain=True)
            assert wait_until(lambda: inputs.read()[0].watts) == 1851


def test_a_failing_handler_neither_stops_the_thread_nor_logs_the_payload(broker, caplog):
    link, heard = Link(MqttConfig(port=broker.port)), []
    link.subscribe("t", lambda _topic, payload, _retained: heard.append(int(payload)))
    with link, Probe(broker.port) as plug:
        assert link.wait(30)
        plug.publish("t", "1850.5")
        plug.publish("t", "7")
        assert wait_until(lambda: heard) == [7]
    assert "ValueError" in caplog.text
    assert "1850" not in caplog.text


def test_an_exception_inside_paho_ends_only_the_connection(broker, monkeypatch):
    link, inputs = kettle_on(broker.port)
    with link, Probe(broker.port) as plug:
        assert link.wait(30)
        with monkeypatch.context() as patch:
            patch.setattr(link._client, "loop_misc", lambda: 1 / 0)
            plug.publish("t", "0")
            wait_until(lambda: "ZeroDivisionError" in link.cause)
        wait_until(lambda: link.connected)
        plug.publish("t", "9")
        assert wait_until(lambda: inputs.read()[0].watts) == 9


@needs_mosquitto
def test_a_huge_message_is_refused_without_being_held(broker, tmp_path):
    (tmp_path / "huge").write_bytes(b"1" + b" " * 30_000_000)
    send = ("mosquitto_pub", "-h", broker.host, "-p", str(broker.port), "-t", "t")
    link, inputs = kettle_on(broker.port)
    with link:
        assert link.wait(30)
        tracemalloc.start()
        try:
            run(*send, "-f", tmp_path / "huge")
            run(*send, "-m", "8")
            assert wait_until(lambda: inputs.read()[0].watts) == 8
            assert tracemalloc.get_traced_memory()[1] < 3_000_000
        finally:
            tracemalloc.stop()
        run(*send, "-m", "1" + " " * 20_000)
        wait_until(lambda: "over 16384 bytes" in inputs.read()[0].cause)
        run(*send, "-m", "9")
        assert wait_until(lambda: inputs.read()[0].watts) == 9


@needs_mosquitto
def test_the_last_word_of_a_flood_is_what_counts(tmp_path):
    wakes = []
    with running_broker(tmp_path, "allow_anonymous true\nmax_queued_messages 0") as broker:
        link, inputs = kettle_on(broker.port, wake=lambda: wakes.append(1), monotonic=lambda: 0.0)
        with link, Probe(broker.port) as plug:
            assert link.wait(30)
            for count in range(5000):
                plug.client.publish("t", count % 2 * 100 + count)
            wait_until(lambda: len(wakes) > 100)  # a read before then would spare some wakes
            wait_until(lambda: inputs.read()[0].watts == 5099)
            assert len(wakes) == 1 + 100


@needs_mosquitto
def test_a_link_can_hear_others_on_a_topic_without_hearing_itself(tmp_path):
    heard = []
    with running_broker(tmp_path) as broker:
        link = Link(MqttConfig(port=broker.port))
        link.subscribe("t", lambda _, payload, __: heard.append(payload), echo=False)
        with link, Probe(broker.port, "t") as other:
            assert link.wait(30)
            link.publish("t", "own")
            wait_until(lambda: other.messages)
            other.publish("t", "foreign")
            assert wait_until(lambda: heard) == [b"foreign"]


@pytest.fixture
def locked_broker(tmp_path):
    run("mosquitto_passwd", "-c", "-b", tmp_path / "users", "emu", PASSWORD)
    with running_broker(tmp_path, f"password_file {tmp_path}/users") as broker:
        yield broker


@pytest.mark.parametrize("key", ["password_file", "password_credential"])
def test_logs_in_without_logging_the_password(locked_broker, tmp_path, monkeypatch, caplog, key):
    caplog.set_level(logging.DEBUG)
    (tmp_path / "secret").write_text(f"{PASSWORD}\r\n")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    where = {"password_file": tmp_path / "secret", "password_credential": "secret"}[key]
    with Link(MqttConfig(port=locked_broker.port, username="emu", **{key: where})) as link:
        assert link.wait(30)
    assert PASSWORD not in caplog.text


def test_names_a_refused_login(locked_broker):
    with Link(MqttConfig(port=locked_broker.port, username="emu")) as link:
        assert not link.wait(30)
        assert "refused the login (Not authorized)" in link.cause


def test_names_a_password_or_certificate_that_cannot_be_read(tmp_path, monkeypatch):
    monkeypatch.delenv("CREDENTIALS_DIRECTORY", raising=False)
    with pytest.raises(EmuError, match="absent: the broker's password cannot be read"):
        Link(MqttConfig(username="emu", password_file=tmp_path / "absent"))
    with pytest.raises(EmuError, match="only systemd"):
        Link(MqttConfig(username="emu", password_credential="mqtt"))
    with pytest.raises(EmuError, match="absent: cannot be used for TLS"):
        Link(MqttConfig(tls=True, ca_file=tmp_path / "absent"))


def test_tls_checks_the_broker_and_shows_the_clients_certificate(tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test"
    names = "subjectAltName=IP:127.0.0.1"
    run("openssl", *request.split(), "-addext", names, "-keyout", key, "-out", cert)
    settings = f"cafile {cert}\ncertfile {cert}\nkeyfile {key}\nrequire_certificate true"
    with running_broker(tmp_path, f"allow_anonymous true\n{settings}") as broker:

        def cause(**keys):
            with Link(MqttConfig(port=broker.port, **keys)) as link:
                link.wait(30)
                return link.cause

        assert cause(tls=True, ca_file=cert, cert_file=cert, key_file=key) == ""
        assert "certificate is not trusted" in cause(tls=True)
        assert "certificate is not trusted" in cause(tls=True, ca_file=cert, host="localhost")
        assert cause(tls=True, ca_file=cert)
        assert cause()


def test_certificates_made_as_mosquittos_manual_says_are_trusted(tmp_path, monkeypatch):
    """Neither has the extensions that Python demands from 3.13 on."""
    monkeypatch.chdir(tmp_path)
    key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    for command in (
        f"req -new -x509 -extensions v3_ca {key} -subj /CN=home -keyout ca.key -out ca.crt",
        f"req -new {key} -subj /CN=localhost -keyout server.key -out server.csr",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt",
    ):
        run("openssl", *command.split())
    settings = f"certfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key"
    with running_broker(tmp_path, f"allow_anonymous true\n{settings}") as broker:
        config = MqttConfig(host="localhost", port=broker.port, tls=True, ca_file="ca.crt")
        with Link(config) as link:
            assert link.wait(30), link.cause


@needs_mosquitto
def test_a_broker_that_is_slow_to_greet_is_still_spoken_to_in_mqtt_5(broker):
    broker.process.send_signal(signal.SIGSTOP)
    with Link(MqttConfig(port=broker.port)) as link:
        time.sleep(1.5)
        broker.process.send_signal(signal.SIGCONT)
        assert link.wait(30)
        assert link.speaks_mqtt_5


def test_a_broker_on_this_computer_is_trusted_and_any_other_only_with_a_login(broker, tmp_path):
    with Link(MqttConfig(host="localhost", port=broker.port)) as link:
        assert link.wait(30)
        assert link.trusted
    (tmp_path / "secret").write_text(PASSWORD)
    login = {"username": "emu", "password_file": tmp_path / "secret"}
    logins = [{}, {"username": "emu"}, login]
    trusted = [Link(MqttConfig(host="broker.example", **keys)).trusted for keys in logins]
    assert trusted == [False, False, True]


def test_the_embedded_broker_serves_mosquittos_own_clients():
    with EmbeddedBroker() as broker:
        address = ("-h", broker.host, "-p", str(broker.port))
        run("mosquitto_pub", *address, "-t", "a/b", "-m", "7" * 20_000, "-r", "-q", "1")
        heard = subprocess.check_output(["mosquitto_sub", *address, "-t", "a/+", "-C", "1"])
    assert heard == b"7" * 20_000 + b"\n"


def test_the_embedded_broker_carries_messages_quietly_and_refuses_a_taken_port(capfd):
    with EmbeddedBroker() as broker:
        with Probe(broker.port, "t") as probe:
            probe.publish("t", "5")
            assert wait_until(lambda: probe.payloads("t")) == [b"5"]
        with pytest.raises(EmuError, match="Choose a free port"):
            EmbeddedBroker(broker.port).start()
    assert capfd.readouterr() == ("", "")


def test_a_broker_that_knows_only_mqtt_3_is_connected_to_at_the_first_try():
    with EmbeddedBroker() as broker:
        link, inputs = kettle_on(broker.port)
        with link, Probe(broker.port) as plug:
            assert link.wait(4)
            assert not link.speaks_mqtt_5
            plug.publish("t", "1850")
            assert wait_until(lambda: inputs.read()[0].watts) == 1850


def test_a_message_as_long_as_days_of_prices_arrives_whole(broker):
    link, heard = Link(MqttConfig(port=broker.port)), []
    link.subscribe("t", lambda _topic, payload, _retained: heard.append(payload))
    with link, Probe(broker.port) as sender:
        assert link.wait(30)
        sender.publish("t", b"0123456789" * 100_000)
        assert wait_until(lambda: heard) == [b"0123456789" * 100_000]


def test_a_topic_that_mosquitto_keeps_back_points_to_the_acl(tmp_path):
    (tmp_path / "acl").write_text("topic write t\n")
    now_s = [0.0]
    with running_broker(tmp_path, f"allow_anonymous true\nacl_file {tmp_path}/acl") as broker:
        link, inputs = kettle_on(broker.port, monotonic=lambda: now_s[0])
        with link, Probe(broker.port) as plug:
            assert link.wait(30)
            plug.publish("t", "1850")
            assert inputs.read()[0].cause == "kettle: no reading yet (topic t)"
            now_s[0] = 31
            assert "the broker's ACL" in inputs.read()[0].cause
