from contextlib import closing

import numpy as np
import pytest
from scipy import signal

from closedloop import load_settings
from closedloop.audio.calibration.amplifier import burst, find_delays_ms
from closedloop.audio.calibration.result import Calibration
from closedloop.cli.main import main
from tests.rigs.data import set_flags
from tests.rigs.loopback_amplifier import LoopbackAmplifier


@pytest.mark.parametrize("rate_hz", [100, 128, 250, 2000])
def test_a_known_delay_is_found_under_hum_and_clipping_and_noise_alone_gives_none(rate_hz):
    wire = np.zeros(8 * 16000)
    wire[round(2.0375 * 16000) :][:3200] = -5000 * burst(rate_hz, 16000)
    values = signal.resample_poly(wire, rate_hz, 16000).clip(-3200, 3200)
    times_s = np.arange(len(values)) / rate_hz
    values += 300 * np.sin(2 * np.pi * 50 * times_s) + np.random.default_rng(0).normal(
        0, 20, len(values)
    )
    assert find_delays_ms(times_s, values, rate_hz, [2.0, 5.0]) == pytest.approx([37.5], abs=2)


MIXED = 'audio.calibration="2026-01-01, through the amplifier\'s channel AUX"'


@pytest.mark.parametrize(
    ("overrides", "residual_ms", "card_and_amplifier_ms"),
    [
        ([], 60, (0, 60)),
        (["audio.extra_latency_ms=15"], 45, (15, 45)),
        (["stream.delay_ms=60"], -10, (0, 50)),
        (["audio.extra_latency_ms=60", MIXED], 1, (0, 61)),
        ([], -20, (-20, 0)),
        ([], 300, (50, 250)),
    ],
)
def test_the_amplifiers_delay_is_kept_apart_from_the_cards(
    overrides, residual_ms, card_and_amplifier_ms
):
    settings = load_settings(overrides=overrides)
    found = Calibration.of([residual_ms] * 4, 4, settings, "", "", is_amplifiers=True)
    assert (found.extra_latency_ms, found.stream_delay_ms) == card_and_amplifier_ms


def test_the_printed_config_holds_an_amplifiers_hidden_delay(
    null_sink, tmp_path, capsys, monkeypatch
):
    """How exactly it is found is measured by `benchmarks.rig`."""
    monkeypatch.setattr("closedloop.audio.calibration.result.MAX_SPREAD_MS", np.inf)
    with closing(LoopbackAmplifier(null_sink, 150)) as amplifier:
        overrides = [f"stream.name={amplifier.name}", "audio.device=pulse"]
        assert main(["calibrate", "--channel", "AUX", *set_flags(overrides)]) == 0
    printed = capsys.readouterr().out
    (config := tmp_path / "lab.toml").write_text(printed[printed.index("[audio]") :])
    stored = load_settings(config)
    assert stored.stream.delay_ms == pytest.approx(150, abs=75)
    assert (stored.audio.extra_latency_ms, stored.audio.holds_amplifiers_delay) == (0, False)
    assert "channel AUX, jitter" in stored.audio.calibration
    assert "pulses that far before their sounds" in printed
