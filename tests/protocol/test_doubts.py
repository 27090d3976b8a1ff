import pytest

from closedloop import UserError, load_settings
from closedloop.audio.bank import catalogue_of
from closedloop.protocol.doubts import check_room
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
    assert [warnings_of("", preset) for preset in presets] == [()] * 6


@pytest.mark.parametrize(
    ("overrides", "room_s"),
    [
        ("protocol.train=2 protocol.train_interval_ms=750", 0.75),
        ("protocol.train=2", 1),
        ("detector.kind=fixed_delay detector.second_click=true", 1.075),
        ("detector.kind=open_loop detector.interval_s=7 detector.jitter_s=2.5", 4.5),
    ],
)
def test_a_sound_too_long_for_its_place_is_refused(overrides, room_s):
    settings = load_settings(overrides=overrides.split())
    with pytest.raises(UserError, match=rf"^b lasts [\d.]+ s, but .* leaves {room_s} s"):
        check_room(settings, {"short": 0.1, "a": room_s, "b": room_s + 0.001})


@pytest.mark.parametrize("kind", ["inflection", "spindle"])
def test_a_sound_by_itself_may_be_long(kind):
    overrides = f"detector.kind={kind}", "detector.interval_s=1", "protocol.train_interval_ms=50"
    assert check_room(load_settings(overrides=overrides), {"a": 10.0}) is None
