"""The protocol's parts, through `simulate`, on a steady 1 Hz wave."""

from collections import Counter

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from closedloop import UserError, load_settings, read_session, simulate
from closedloop.audio.bank import catalogue_of
from closedloop.config import save_settings
from closedloop.protocol.deck import Deck
from tests.rigs.signals import Always, slow_waves, write_edf


def night(tmp_path, *overrides, seconds=100, arousals_s=(), stage="N3", **options):
    data = slow_waves(seconds)
    for start in (round(250 * time_s) for time_s in arousals_s):
        data[:, start : start + 500] += 30 * np.sin(2 * np.pi * 25 * np.arange(500) / 250)
    settings = load_settings(overrides=["gate.stable_s=0", "protocol.off=0", *overrides])
    recording = write_edf(tmp_path / "a.edf", data)
    simulate(recording, tmp_path / "out", settings, stager=Always(stage), **options)
    return read_session(tmp_path / "out")


def cues(folder, seconds, names="ab"):
    for name in names:
        soundfile.write(
            folder / f"{name}.wav", 0.5 * np.sin(np.arange(round(8000 * seconds))), 8000
        )
    return f"protocol.trials=[{{name='cue', sounds='{folder}/*.wav'}}]"


@given(
    st.dictionaries(st.sampled_from("abcde"), st.integers(1, 4), min_size=1),
    st.lists(st.booleans()),
)
def test_a_deck_stays_balanced_whatever_is_given_back(weights, kept):
    deck, counts = Deck(weights, "seed"), Counter()
    for is_kept in kept * 3:
        deck.use(name := deck.peek())
        counts[name] += is_kept
        if not is_kept:
            deck.give_back(name)
            assert deck.peek() == name
        rounds = [counts[name] / weight for name, weight in weights.items()]
        assert max(rounds) - min(rounds) <= 1


def test_the_seed_fixes_the_order():
    def order(seed):
        deck = Deck(dict.fromkeys("abc", 1), seed)
        return [(name := deck.peek(), deck.use(name))[0] for _ in range(30)]

    assert order("1") == order("1") != order("2")
    assert order("1") != order("1")[:3] * 10


def test_a_train_follows_the_waves_then_pauses_and_ends_with_the_gate(tmp_path):
    done = night(tmp_path, "protocol.train=4", "protocol.pause_s=3", arousals_s=[45.5])
    found = [(int(trial.onset_s), trial.rank) for trial in done.trials]
    assert found[:10] == [
        *zip((30, 31, 32, 33, 37, 38, 39, 40, 44, 45), (1, 2, 3, 4) * 3, strict=False)
    ]
    assert found[10][1] == 1


def test_a_timed_train_may_be_as_fast_as_a_spindle(tmp_path):
    done = night(
        tmp_path, "protocol.train=7", "protocol.train_interval_ms=75", "protocol.pause_s=2"
    )
    np.testing.assert_allclose(np.diff(done.onsets_s()[:7]), 0.075, atol=1e-4)


def test_open_loop_jitters_within_its_bounds(tmp_path):
    done = night(
        tmp_path, "detector.kind=open_loop", "detector.interval_s=3", "detector.jitter_s=1"
    )
    steps_s = np.diff(done.onsets_s())
    assert 2 <= steps_s.min() < 2.5 < 3.5 < steps_s.max() <= 4


def test_a_closing_gate_cuts_a_cue_short_and_a_cancelled_cue_comes_again(tmp_path):
    open_loop = "detector.kind=open_loop", "simulate.latency_ms=0", "guards.arousal_hold_s=1"
    done = night(tmp_path, *open_loop, cues(tmp_path, 6), arousals_s=[42, 59.75])
    cut, _, cancelled, again, *_ = done.rows("on")
    assert (cut["status"], cut["detail"]) == ("delivered", "cut short")
    assert 2 < float(cut["duration"]) < 2.2
    assert (cancelled["status"], cancelled["sound"]) == ("cancelled", again["sound"])


def test_the_level_rises_to_its_limit_and_falls_and_rests_only_after_a_sound(tmp_path):
    rule = "rise_db=2", "rise_every_s=5", "rise_limit_db=5", "fall_db=4", "rest_s=30"
    done = night(tmp_path, *(f"level_rule.{key}" for key in rule), arousals_s=[5, 55, 70])
    changes = [(row["status"], row["level_db"]) for row in done.rows("level")]
    assert changes[:4] == [
        ("raised", "-43"),
        ("raised", "-41"),
        ("raised", "-40"),
        ("lowered", "-44"),
    ]
    assert changes[4][0] == "raised"
    assert not any((done.onsets_s() > 56.5) & (done.onsets_s() < 85))


def test_an_arousal_during_a_fast_train_lowers_the_level(tmp_path):
    train = "protocol.train=1000", "protocol.train_interval_ms=50"
    done = night(tmp_path, *train, "level_rule.fall_db=4", seconds=50, arousals_s=[40])
    assert [row["level_db"] for row in done.rows("level")] == ["-49"]


@pytest.mark.parametrize(
    ("setting", "first_s", "count", "words"),
    [
        ("after_sleep_min=0.5", 59, 41, "Waiting: 0.5 min of sleep first"),
        ("for_min=0.25", 30, 15, "Done for the night: 0.25 min"),
        ("max_sounds=7", 30, 7, "Done for the night: 7 sounds"),
    ],
)
def test_the_schedule_starts_and_stops_and_says_so(tmp_path, setting, first_s, count, words):
    done = night(tmp_path, f"schedule.{setting}")
    assert (int(done.onsets_s()[0]), len(done.onsets_s())) == (first_s, count)
    assert words in [row["detail"] for row in done.rows("gate")]


def test_the_operators_scoring_opens_the_gate_until_it_lapses_but_guards_still_close_it(tmp_path):
    short = "gate.override_min=0.5", "guards.arousal_hold_s=5"
    done = night(tmp_path, *short, stage="W", overrides_s=[40], arousals_s=[50])
    assert set(done.onsets_s().astype(int)) == set(range(40, 70)) - set(range(50, 58))
    assert [(row["onset"], row["status"]) for row in done.rows("override")] == [
        ("40", "on"),
        ("70", "lapsed"),
    ]


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("[[protocol.trials]]\nsounds = ['c.wav']", "no file c.wav"),
        ("[[protocol.trials]]\nsound = ['a.wav']", "Did you mean sounds"),
        ("[protocol.trials]\nname = 'a'", "double brackets"),
        ("[[protocol.trials]]\n[[protocol.trials]]", "name of its own"),
        ("[[protocol.trials]]\ntarget_phase = 270", "needs detector.kind"),
        ("[[protocol.trials]]\nlevel_offset_db = 25", "above the ceiling"),
        ("[[protocol.trials]]\nweight = 0", "weight = 0 must be at least 1"),
        ("[protocol]\ntrain = 2\n[[protocol.trials]]\nsounds = 'a.wav'", "a.wav lasts 3 s"),
        ("[protocol]\ntrain_interval_ms = 1.075", "in milliseconds"),
        ("[masking]\nnoise = 'pink'\nlevel_db = -25", "together pass the ceiling"),
    ],
)
def test_a_mistake_is_refused_before_the_night(tmp_path, config, message):
    cues(tmp_path, 3)
    (tmp_path / "a.toml").write_text(config)
    with pytest.raises(UserError, match=message):
        catalogue_of(load_settings(tmp_path / "a.toml"))


def test_cues_are_found_beside_the_config_and_a_saved_config_keeps_them(tmp_path):
    for name in ("x [1]", "y"):
        (tmp_path / name).mkdir()
        cues(tmp_path / name, 1, "a")
    (tmp_path / "a.toml").write_text("[[protocol.trials]]\nsounds = ['x [1]/*.wav', 'y\\a.wav']")
    save_settings(load_settings(tmp_path / "a.toml"), tmp_path / "y" / "b.toml")
    catalogue = catalogue_of(load_settings(tmp_path / "y" / "b.toml"))
    assert catalogue.sounds == {"default": ("x [1]/a.wav", "y/a.wav")}
