import pytest

from closedloop import load_settings
from closedloop.audio.bank import catalogue_of
from closedloop.resources import shipped

OPEN_LOOP = "detector.kind=open_loop protocol.unit=seconds protocol.on=6 protocol.off=6"
FAST = "protocol.train=5 protocol.train_interval_ms=50 trigger.pulse_ms=60"


def warnings_of(overrides, config=None):
    return catalogue_of(load_settings(config, overrides.split())).warnings


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("detector.kind=spindle protocol.train=3", "no waves to follow"),
        ("detector.kind=open_loop protocol.train=3", "no waves to follow"),
        ("protocol.train_interval_ms=500", "does nothing while protocol.train is 1"),
        ("protocol.unit=seconds protocol.on=0.3 stimulus.duration_ms=400", "past a block of 0.3"),
        ("protocol.unit=seconds protocol.off=0.3 stimulus.duration_ms=400", "past a block of 0.3"),
        (f"{OPEN_LOOP} detector.interval_s=4", "keep step with the blocks"),
        (f"{OPEN_LOOP} detector.interval_s=12", "keep step with the blocks"),
        (f"{OPEN_LOOP} detector.interval_s=6 protocol.pause_s=7", "12 s apart keep step"),
        (f"{FAST} trigger.port=COM3", "does not fit between"),
        ("trigger.port=COM3 audio.extra_latency_ms=-90", "90 ms after"),
        ("level_rule.rise_db=1 level_rule.rise_limit_db=0", "no room to rise"),
    ],
)
def test_a_setting_that_would_not_do_what_it_says_is_warned_of(overrides, words):
    (warning,) = warnings_of(overrides)
    assert words in warning


@pytest.mark.parametrize(
    "overrides",
    [
        "",
        FAST,
        f"{FAST} trigger.port=COM3 trigger.kind=biosemi",
        f"{OPEN_LOOP} detector.interval_s=3",
        f"{OPEN_LOOP} detector.interval_s=7",
        f"{OPEN_LOOP} detector.interval_s=4 detector.jitter_s=2",
        "detector.kind=open_loop protocol.train=3 protocol.train_interval_ms=500",
    ],
)
def test_settings_that_work_get_no_warning(overrides):
    assert warnings_of(overrides) == ()


def test_a_calibration_that_moves_the_pulses_is_warned_of():
    record = "audio.calibration=2026-01-01, through the amplifier's channel AUX, jitter 0.1 ms"
    settings = load_settings(overrides=[record, "audio.extra_latency_ms=60", "trigger.port=COM3"])
    (warning,) = catalogue_of(settings).warnings
    assert "up to 60 ms after their sounds" in warning


def test_no_preset_gets_a_warning():
    presets = list(shipped("configs", "protocols").glob("*.toml"))
    assert [warnings_of("", preset) for preset in presets] == [()] * 5
