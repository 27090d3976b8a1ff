from functools import partial

import pytest
from PyQt5.QtCore import Qt

from closedloop import read_session
from tests.rigs.live import Amplifier, night
from tests.rigs.qt import click
from tests.rigs.signals import slow_waves

pytestmark = pytest.mark.realtime


def test_the_console_shows_the_noise_and_turns_it_down_and_off(console, spin, tmp_path):
    overrides = ["masking.noise=pink", "audio.full_scale_spl_db=95"]
    with console(partial(night, Amplifier(slow_waves(300)), tmp_path, overrides)) as (_, window):
        bar = window.buttons.masking
        assert "plays at 40 dB SPL" in bar.level.text()
        assert not bar.louder.isEnabled()
        click(bar.quieter)
        spin(lambda: "plays at 37 dB SPL" in bar.level.text())
        click(bar.switch)
        spin(lambda: "is off" in bar.level.text())
        spin(lambda: window.happenings.lines.findItems("noise off", Qt.MatchContains))
    rows = [(row["status"], row["level_db"]) for row in read_session(tmp_path).rows("masking")]
    assert rows == [("on", "-55"), ("on", "-58"), ("off", "-58")]
