import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from closedloop.audio.cue import Cue
from closedloop.audio.mixer import Mixer

SOUND = np.linspace(1, 2, 100)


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
