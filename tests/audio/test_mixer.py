import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from closedloop.audio.cue import Cue
from closedloop.audio.mixer import Mask, Mixer, loudest_db

SOUND = np.linspace(1, 2, 100)
NOISE = np.array([1.0, -0.5, 0.25])


def add(mixer, frame, gain=0.01, sound="a"):
    return mixer.add(Cue(0.0, sound, gain), frame)


def render(mixer, blocks=10, size=64):
    out = np.ones((blocks, size, 2))
    for block in out:
        mixer.render(block)
    return out.reshape(-1, 2)[:, 1]


@given(st.integers(0, 500), st.integers(7, 200))
def test_a_sound_starts_on_its_exact_frame_whatever_the_block_size(frame, size):
    mixer = Mixer({"a": SOUND, "b": -SOUND[:50]}, -20, 1000)
    sound = add(mixer, frame)
    out = render(mixer, 100, size)
    np.testing.assert_allclose(out[frame : frame + 100], 0.01 * SOUND)
    assert np.count_nonzero(out) == 100
    assert sound.status == "begun"


@given(st.floats())
def test_no_gain_passes_the_ceiling(gain):
    mixer = Mixer({"a": SOUND, "b": -SOUND[:50]}, -20, 1000)
    add(mixer, 0, gain)
    assert np.abs(render(mixer)).max() <= 0.2 + 1e-9


def test_a_late_sound_is_dropped_and_a_cancelled_one_never_begins():
    mixer = Mixer({"a": SOUND, "b": -SOUND[:50]}, -20, 1000)
    render(mixer, 1)
    voices = [add(mixer, 63)]
    assert not render(mixer, 1).any()
    voices.append(add(mixer, 200))
    mixer.cancel()
    assert not render(mixer).any()
    assert [each.status for each in voices] == ["late", "cancelled"]


def test_two_sounds_never_add_up():
    mixer = Mixer({"a": SOUND, "b": -SOUND[:50]}, -20, 1000)
    for frame in (0, 70):
        add(mixer, frame)
    assert np.count_nonzero(render(mixer)) == 100


def test_each_cue_plays_its_own_sound_of_the_bank():
    mixer = Mixer({"a": SOUND, "b": -SOUND[:50]}, -20, 1000)
    add(mixer, 0, sound="b")
    add(mixer, 50)
    np.testing.assert_allclose(render(mixer)[:150], 0.01 * np.r_[-SOUND[:50], SOUND])


@pytest.mark.parametrize(("early", "frames"), [(0, 200), (1, 200), (5, 200), (6, 100)])
def test_an_abutting_sound_waits_up_to_5_ms_for_the_one_before(early, frames):
    mixer = Mixer({"a": SOUND}, -20, 1000)
    add(mixer, 28)
    add(mixer, 128 - early)
    out = render(mixer)
    np.testing.assert_allclose(out[28:][:frames], 0.01 * np.r_[SOUND, SOUND][:frames])
    assert np.count_nonzero(out) == frames


def test_a_sound_plays_on_from_block_to_block_but_none_begins_in_one_that_is_not_on_time():
    mixer = Mixer({"a": SOUND}, -20, 1000)
    _, second = add(mixer, 0), add(mixer, 110)
    render(mixer, 1)
    mixer.render(out := np.ones((64, 1)), on_time=False)
    np.testing.assert_allclose(out[:, 0], np.r_[0.01 * SOUND[64:], np.zeros(28)])
    assert second.status == "late"


def test_a_cut_sound_fades_out_over_50_ms():
    mixer = Mixer({"a": np.ones(2000)}, -20, 2000)
    add(mixer, 10)
    render(mixer, 2)
    assert mixer.busy_until == 2010
    mixer.cancel()
    fade = (1 + np.cos(np.pi * np.arange(100) / 100)) / 2
    np.testing.assert_allclose(render(mixer), np.r_[0.01 * fade, np.zeros(540)], atol=1e-12)
    assert mixer.busy_until == 228


def test_a_sound_that_is_cut_at_once_fades_out_too():
    add(mixer := Mixer({"a": np.ones(200)}, -20, 1000), 0)
    render(mixer, 1, 5)
    mixer.cancel()
    np.testing.assert_allclose(render(mixer)[:50], 0.005 * (1 + np.cos(np.arange(50) * np.pi / 50)))


def test_the_same_gain_again_does_not_restart_the_masks_ramp():
    mixer = Mixer({}, -20, 1000, Mask(np.ones(7), -30, ramp_s=1.0))
    for _ in range(11):
        mixer.set_mask(float("0.01"))
        out = render(mixer, 1, 100)
    assert out[0] == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("peak", "level_db"), [(0.0, -np.inf), (1.0, -20), (3.9, -20), (-10.0, -28), (100.0, -48)]
)
def test_peaks_may_pass_the_ceiling_by_12_db_and_no_more(peak, level_db):
    sound = np.r_[peak, np.zeros(9)]
    assert loudest_db(sound, -20) == pytest.approx(level_db)
    add(mixer := Mixer({"a": sound}, -20, 1000), 0, gain=1.0)
    assert render(mixer)[0] == pytest.approx(peak * 10 ** (level_db / 20))


@pytest.mark.parametrize("gain", [0.0, -0.01, np.nan])
def test_a_gain_that_is_not_above_zero_is_silence(gain):
    mixer = Mixer({"a": SOUND}, -20, 1000, Mask(NOISE, -40, 0.5))
    add(mixer, 0, gain)
    mixer.set_mask(gain)
    assert not render(mixer).any()


def test_the_mask_is_silent_until_it_is_set_then_rises_slowly_and_falls_in_a_second():
    def glide(from_gain, to_gain, frames):
        share = (1 - np.cos(np.pi * np.minimum(np.arange(3000) / frames, 1))) / 2
        return (from_gain + share * (to_gain - from_gain)) * np.tile(NOISE, 1000)

    mixer = Mixer({}, -20, 1000, Mask(NOISE, -40, ramp_s=2.5))
    assert not render(mixer, 2, 300).any()
    assert mixer.busy_until <= mixer.frame
    steps = [(0, 0.004, 2500), (0.004, 0.01, 2500), (0.01, 0.006, 1000), (0.006, 0, 1000)]
    for from_gain, to_gain, frames in steps:
        mixer.set_mask(to_gain)
        assert mixer.busy_until == np.inf
        np.testing.assert_allclose(render(mixer, 30, 100), glide(from_gain, to_gain, frames))
    assert mixer.busy_until == 600 + 3 * 3000 + 1000


def test_a_mask_that_is_turned_off_as_it_rises_falls_from_where_it_is():
    mixer = Mixer({}, -20, 1000, Mask(np.ones(7), -40, ramp_s=2.0))
    mixer.set_mask(0.01)
    render(mixer, 10, 100)
    mixer.set_mask(0.0)
    assert render(mixer, 11, 100)[[0, 500, 1000]] == pytest.approx([0.005, 0.0025, 0], abs=1e-12)


@pytest.mark.parametrize(("mask_db", "mask_gain"), [(-40, 0.01), (-12, 0.1)])
def test_the_mask_keeps_to_its_level_and_takes_its_share_off_the_ceiling(mask_db, mask_gain):
    mixer = Mixer({"a": np.ones(100)}, -20, 1000, Mask(np.ones(7), mask_db, ramp_s=0.1))
    mixer.set_mask(1.0)
    add(mixer, 300, gain=1.0)
    assert render(mixer)[[299, 300, 400]] == pytest.approx([mask_gain, 0.1, mask_gain])
