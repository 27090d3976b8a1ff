import numpy as np
import pytest

from closedloop import Settings, UserError, load_settings
from closedloop.audio.calibration.microphone import calibrate, find_delays_ms
from closedloop.audio.sounds import load_sound


def test_a_known_delay_is_found_in_noise_and_noise_alone_gives_none():
    sound = load_sound(Settings().stimulus, 48000)
    audio = np.random.default_rng(0).normal(0, 1, 4 * 48000)
    audio[round(1.0375 * 48000) :][: len(sound)] -= sound
    assert find_delays_ms(audio, sound, 48000, [1.0, 3.0]) == pytest.approx([37.5], abs=0.1)


def test_the_setting_moves_the_sound_on_the_null_sinks_monitor(null_sink, monkeypatch):
    """How exactly is no matter here: that depends on the machine."""
    monkeypatch.setenv("PULSE_SOURCE", "first.monitor")
    monkeypatch.setattr("closedloop.audio.calibration.result.MAX_SPREAD_MS", np.inf)
    plain, late = (
        calibrate(
            load_settings(overrides=["audio.device=pulse", f"audio.extra_latency_ms={ms}"]),
            "pulse",
            count=5,
        )
        for ms in (0, -180)
    )
    assert late.residual_ms - plain.residual_ms == pytest.approx(180, abs=90)
    assert late.extra_latency_ms == pytest.approx(late.residual_ms - 180, abs=0.1)
    assert late.stream_delay_ms == 0


def test_an_input_that_hears_nothing_is_said_to(null_sink, monkeypatch):
    monkeypatch.setenv("PULSE_SOURCE", "second.monitor")
    with pytest.raises(UserError, match="Only 0 of 2"):
        calibrate(load_settings(overrides=["audio.device=pulse"]), "pulse", count=2)
