from contextlib import closing

import pytest

from closedloop import load_settings
from closedloop.gui.setup.window import Setup
from closedloop.live.plan import Plan
from tests.rigs.serial_port import SerialPort

pytestmark = pytest.mark.realtime


def test_the_window_goes_on_while_a_test_pulse_waits_for_its_box(spin, tmp_path):
    with closing(SerialPort(tmp_path / "port")) as port:
        setup = Setup(Plan(load_settings(overrides=[f"trigger.port={port.link}"])))
        with closing(setup.probe), closing(setup):
            setup.source.pulse_wanted.emit()
            assert "settle" in setup.config.text()
            spin(lambda: "Sent the code 1" in setup.config.text())
    assert [code for _, code in port.pulses] == [1]
