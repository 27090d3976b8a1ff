"""Cues as labs have them: what is played, what is logged, and what is said before the night."""

import numpy as np
import pytest
import soundfile

from closedloop import UserError, load_settings, read_session, simulate
from closedloop.analysis.report.methods import methods_of
from closedloop.audio.bank import catalogue_of, load_bank
from closedloop.audio.cue import Cue
from closedloop.audio.mixer import Mixer
from closedloop.dsp.units import gain_of
from closedloop.formats.patterns import matching_files
from closedloop.live.setup.checklist import judge_sounds
from tests.rigs.signals import Always, slow_waves, write_edf

TIMES_S = np.arange(12000) / 24000
TONE = 0.5 * np.sin(2 * np.pi * 440 * TIMES_S)


def cues(pattern, *overrides):
    trials = f"protocol.trials=[{{sounds='{pattern}'}}]"
    return load_settings(overrides=[trials, "gate.stable_s=0", "protocol.off=0", *overrides])


def simulated(tmp_path, settings):
    recording = write_edf(tmp_path / "a.edf", slow_waves(40))
    simulate(recording, tmp_path / "out", settings, stager=Always())
    return read_session(tmp_path / "out")


@pytest.mark.parametrize(("level_db", "is_reached"), [(-45, True), (-26, False)])
def test_a_knock_plays_at_its_rows_level_with_its_peaks_under_the_limit(
    cases_dir, tmp_path, level_db, is_reached
):
    settings = cues(cases_dir / "sounds" / "knock.wav", f"stimulus.level_db={level_db}")
    logged_db = simulated(tmp_path, settings).trials[0].level_db
    mixer = Mixer(load_bank(settings, 48000), -25, 48000)
    mixer.add(Cue(0, "knock.wav", gain_of(level_db)), 0)
    mixer.render(out := np.empty((24000, 1)))
    heard_db = 10 * np.log10(np.convolve(out[:, 0] ** 2, np.ones(2400) / 2400).max())
    assert heard_db == pytest.approx(logged_db, abs=0.11)
    assert np.abs(out).max() <= gain_of(-25 + 12) * 1.0001
    assert (logged_db == level_db) == is_reached
    assert ("knock.wav" in (tmp_path / "out" / "session.log").read_text()) != is_reached


@pytest.mark.parametrize(
    ("name", "duration_s", "said"),
    [
        ("word-90ms-lead.wav", 0.405, "silence is trimmed"),
        ("no-tag-24k.mp3", 0.605, "silence is trimmed"),
        ("hann-1s.wav", 1.0, ""),
        ("few-clipped-samples.wav", 0.4, "clipped"),
        ("silent-control.wav", 0.4, "Silent"),
    ],
)
def test_a_cue_that_can_be_used_is_and_the_checklist_says_how(cases_dir, name, duration_s, said):
    settings = cues(cases_dir / "sounds" / name)
    assert catalogue_of(settings).durations_s[name] == pytest.approx(duration_s, abs=0.004)
    warnings = [finding.text for finding in judge_sounds(settings) if finding.state != "ok"]
    assert [said in text and name in text for text in warnings] == [True] * bool(said)


def test_one_refusal_tells_of_every_file(cases_dir):
    with pytest.raises(UserError) as refusal:
        catalogue_of(cues(cases_dir / "sounds" / "*"))
    antiphase, trigger, *others = str(refusal.value).splitlines()
    assert "antiphase-hiss.wav has channels that differ" in antiphase
    assert "trigger-right.wav has channels that differ" in trigger
    assert "word-90ms-lead.wav (8" in "".join(others)


@pytest.mark.parametrize("noise", [0, 0.0005, 0.002])
@pytest.mark.parametrize("fade_s", [0.001, 0.3])
def test_silence_is_trimmed_under_a_noise_floor_and_a_fade_in_is_kept(tmp_path, noise, fade_s):
    sound = np.r_[np.zeros(4800), TONE * np.minimum(TIMES_S / fade_s, 1)]
    sound += np.random.default_rng(0).normal(0, noise, len(sound))
    soundfile.write(tmp_path / "a.wav", sound, 24000)
    assert 0.5 <= catalogue_of(cues(tmp_path / "a.wav")).durations_s["a.wav"] < 0.55


@pytest.mark.parametrize(("right_hz", "is_told"), [(0, False), (440, False), (620, True)])
def test_stereo_is_mixed_with_a_word_if_its_channels_differ(tmp_path, right_hz, is_told):
    right = 0.2 * np.sin(2 * np.pi * right_hz * TIMES_S)
    soundfile.write(tmp_path / "a.wav", np.c_[TONE, right], 24000)
    warnings = catalogue_of(cues(tmp_path / "a.wav")).warnings
    assert ["channels differ" in text for text in warnings] == [True] * is_told


def test_a_square_tone_is_no_trigger_pulse(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.c_[TONE, 0.2 * np.sign(np.sin(3000 * TIMES_S))], 24000)
    (warning,) = catalogue_of(cues(tmp_path / "a.wav")).warnings
    assert "mixed into one" in warning


def test_a_pulse_with_two_sides_is_refused_too(tmp_path):
    pulse = np.r_[np.repeat([0.9, -0.9], 120), np.zeros(len(TONE) - 240)]
    soundfile.write(tmp_path / "a.wav", np.c_[TONE, pulse], 24000)
    with pytest.raises(UserError, match="trigger pulse"):
        catalogue_of(cues(tmp_path / "a.wav"))


def test_a_silent_trial_has_no_level_and_does_not_move_the_rule(cases_dir, tmp_path):
    rule = "level_rule.rise_db=1", "level_rule.rise_every_s=1"
    done = simulated(tmp_path, cues(cases_dir / "sounds" / "silent-control.wav", *rule))
    assert {row["level_db"] for row in done.rows("on")} == {""}
    assert not done.rows("level")
    assert "inf" not in methods_of(done, "stim").replace("inflection", "")


@pytest.mark.parametrize(
    ("pattern", "found"),
    [("*.wav", "ab"), ("**/*.wav", "abcd"), ("**.WAV", "abcd"), ("*/*.wav", "c")],
)
def test_a_pattern_ignores_case_and_two_stars_reach_every_depth(tmp_path, pattern, found):
    (tmp_path / "x" / "y").mkdir(parents=True)
    for name in ("a.wav", "b.WAV", "x/c.wav", "x/y/d.Wav", "x/e.txt"):
        (tmp_path / name).touch()
    assert "".join(path.stem for path in matching_files(f"{tmp_path}/{pattern}")) == found
