import termios
import time
from contextlib import closing

import pytest

from closedloop import UserError, load_settings, read_session
from closedloop.analysis.report.pages import report_night
from closedloop.analysis.report.words import troubles
from closedloop.triggers import boxes
from closedloop.triggers.boxes import Box, try_box
from tests.rigs.live import Amplifier, night, until
from tests.rigs.serial_port import SerialPort
from tests.rigs.signals import slow_waves

EACH_SECOND = ["detector.kind=open_loop", "detector.interval_s=1"]

pytestmark = pytest.mark.realtime


@pytest.fixture
def port(tmp_path):
    with closing(SerialPort(tmp_path / "port")) as made:
        yield made


@pytest.mark.parametrize(
    ("kind", "speed", "sent"),
    [
        ("plain", termios.B115200, [0, 7, 0]),
        ("triggerbox", termios.B2000000, [0, 7, 0, 255]),
        ("biosemi", termios.B115200, [7]),
        ("mmbt-s", termios.B9600, [0, 7, 0]),
    ],
)
def test_each_box_gets_its_own_test_pulse(port, monkeypatch, kind, speed, sent):
    monkeypatch.setattr(boxes, "SETTLE_S", 0)
    overrides = [f"trigger.port={port.link}", f"trigger.kind={kind}", "trigger.on_code=7"]
    try_box(load_settings(overrides=overrides).trigger, pulse=True)
    assert port.speed == speed
    port.close()
    assert [code for _, code in port.received] == sent


def test_the_bootloaders_baud_rate_and_a_missing_port_are_refused(tmp_path):
    with pytest.raises(UserError, match="bootloader"):
        load_settings(overrides=["trigger.baud=1200"])
    with pytest.raises(UserError, match="does not open"):
        try_box(load_settings(overrides=[f"trigger.port={tmp_path}/none"]).trigger)


def test_a_test_pulse_waits_for_the_box_and_a_port_in_use_is_refused(port):
    trigger = load_settings(overrides=[f"trigger.port={port.link}"]).trigger
    with closing(Box(trigger)), pytest.raises(UserError, match="is in use"):
        try_box(trigger)
    began_s = time.monotonic()
    try_box(trigger, pulse=True)
    assert time.monotonic() - began_s >= 2


def pulsed(done):
    return len(done.begun) - sum(row["status"] == "missing" for row in done.rows("pulse"))


def test_pulses_keep_to_their_sounds_under_a_latency_below_zero(null_sink, port, tmp_path):
    card = ["audio.device=pulse", "audio.buffer_ms=100", "audio.extra_latency_ms=-200"]
    overrides = [*EACH_SECOND, *card, f"trigger.port={port.link}"]
    with night(Amplifier(slow_waves(200)), tmp_path / "a", overrides) as session:
        until(lambda: session.summary.off >= 4, 90)
    port.close()
    done = read_session(tmp_path / "a")
    assert len(port.pulses) == pulsed(done) > 1
    assert "200 ms after" in (done.folder / "session.log").read_text()


def test_a_lost_port_is_a_warning_leaves_a_row_for_each_pulse_and_is_reopened(port, tmp_path):
    def await_targets():
        before = session.summary.on + session.summary.off
        until(lambda: session.summary.on + session.summary.off >= before + 3, 90)

    overrides = [*EACH_SECOND, f"trigger.port={port.link}"]
    with night(Amplifier(slow_waves(200)), tmp_path / "a", overrides) as session:
        port.close()
        until(lambda: "trigger" in session.snapshot.fault_reasons, 90)
        await_targets()
        port.plug_in()
        until(lambda: "trigger" not in session.snapshot.fault_reasons, 90)
        await_targets()
    port.close()
    done = read_session(tmp_path / "a")
    assert 0 < len(port.pulses) == pulsed(done) <= len(done.begun) - 2
    assert any(
        "trigger pulse(s) were missing" in text for text in troubles(report_night(done.folder))
    )
