"""Cues and masking noise in a real night."""

from contextlib import closing

import numpy as np
import pytest
import soundfile

from closedloop import LiveSession, read_session
from closedloop.live.setup.checklist import find_other_night
from closedloop.streams import lsl
from tests.rigs.data import ROOT, set_flags
from tests.rigs.live import Amplifier, night, process, until
from tests.rigs.null_sink import RATE_HZ
from tests.rigs.signals import Always, slow_waves

CARD = ["audio.device=pulse", "audio.buffer_ms=100", "protocol.off=0", "detector.kind=open_loop"]


def level_db(audio):
    return 20 * np.log10(audio.std() + 1e-12)


def test_a_cue_has_its_row_when_the_program_is_killed_while_it_plays(null_sink, tmp_path):
    soundfile.write(tmp_path / "a.wav", 0.3 * np.sin(np.arange(9 * 8000)), 8000)
    out, config = tmp_path / "night", ROOT / "examples" / "plugins.toml"
    with closing(Amplifier(slow_waves(300))) as amplifier, null_sink.recording() as played:
        cue = f"protocol.trials=[{{sounds='{tmp_path}/a.wav'}}]"
        flags = set_flags([*CARD, cue, f"stream.name={amplifier.name}", "gate.stable_s=0"])
        run = "run", "--headless", "--condition", "stim", "--out", out, "--config", config
        with process(*run, *flags):
            until((out / "eeg.eeg").exists, 90)
            amplifier.start()
            until(lambda: read_session(out).begun, 90)
    assert [trial.sound for trial in read_session(out).begun] == ["a.wav"]
    assert 0 < np.count_nonzero(played()) < 8 * RATE_HZ


@pytest.mark.realtime
def test_a_stream_that_another_night_reads_gets_a_warning(tmp_path):
    amplifier = Amplifier(slow_waves(300))
    with night(amplifier, tmp_path / "a") as first:
        found = lsl.find_stream(first.settings.stream)
        assert [finding.state for finding in find_other_night(found)] == ["warn"]
        until(lambda: "Recording" in (tmp_path / "a" / "session.log").read_text())
        assert "in use" not in (tmp_path / "a" / "session.log").read_text()
        with LiveSession(tmp_path / "b", "sham", first.settings, stager=Always(), silent=True):
            pass
    assert "in use by another night" in (tmp_path / "b" / "session.log").read_text()
    assert find_other_night(found) == []


def test_masking_noise_is_ramped_steady_and_there_in_sham(null_sink, tmp_path):
    overrides = [*CARD, "masking.noise=pink", "masking.ramp_s=1", "detector.interval_s=2"]
    with (
        null_sink.recording() as played,
        night(Amplifier(slow_waves(300)), tmp_path, overrides, "sham") as s,
    ):
        until(lambda: s.summary.on >= 3, 90)
    noise = np.trim_zeros(played())
    assert level_db(noise[:4800]) < -80
    steady = noise[RATE_HZ:-RATE_HZ]
    windows = steady[: len(steady) // 2400 * 2400].reshape(-1, 2400)
    assert np.percentile([level_db(w) for w in windows], 80) == pytest.approx(-55, abs=0.7)
    assert max(level_db(w) for w in windows) <= -54.9
