import os
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np
import psutil
import pytest

from closedloop import UserError, load_settings
from closedloop.audio.audition import audition
from closedloop.audio.buffer import BufferPolicy
from closedloop.audio.cards import find_card
from closedloop.audio.cue import Cue
from closedloop.audio.mixer import Mask
from closedloop.audio.process import link
from closedloop.audio.reopening import ReopeningCard
from closedloop.audio.sound_card import CHANGING, UNMASKED, SoundCard, open_card
from closedloop.protocol.trial import BEGUN
from closedloop.streams.lsl import now_s
from tests.rigs.live import sound_process, until

STEADY = load_settings(overrides=["audio.device=pulse", "audio.buffer_ms=100"])


def cue(ahead_s, sound="pink noise"):
    return Cue(now_s() + ahead_s, sound, 0.01)


def tone(rate_hz):
    """10 s, with an RMS of 1."""
    times_s = np.arange(10 * rate_hz) / rate_hz
    return {"tone": np.sqrt(2) * np.sin(2 * np.pi * 500 * times_s) * np.minimum(times_s * 200, 1)}


def outcomes_of(card, seconds=0.0):
    """Poll for so long, and then until nothing plays or waits."""
    outcomes, end_s = [], now_s() + seconds
    until(lambda: outcomes.extend(card.poll()) or (card.is_idle and now_s() > end_s))
    return outcomes


def begin(card, sound):
    """Try until the sound has begun, since a stall of the machine may drop it."""
    for _ in range(20):
        until(lambda: not (card.poll() or card.fault()))
        has_begun = card.play(cue(0.4, sound))
        until(lambda begun=has_begun: begun() or card.poll())
        if has_begun():
            return
    raise AssertionError("no sound began")


def test_only_a_timely_uncancelled_sound_is_heard_and_at_its_level(null_sink):
    with null_sink.recording() as played, closing(open_card(STEADY)) as card:
        card.play(cue(-0.01))
        card.play(cue(30))
        card.cancel()
        assert {outcome.status for outcome in outcomes_of(card)} <= {"late", "cancelled"}
        begin(card, "pink noise")
        assert [outcome.status in BEGUN for outcome in outcomes_of(card)] == [True]
    assert np.sqrt(np.sum(played() ** 2) / (0.04 * 48000)) == pytest.approx(0.01, rel=0.01)


@pytest.mark.parametrize(("name", "message"), [("", "audio.device"), ("Headphones", "no sound")])
def test_no_other_card_stands_in(null_sink, name, message):
    with pytest.raises(UserError, match=f"{message}.*pulse"):
        open_card(load_settings(overrides=[f"audio.device='{name}'"]))


def test_a_card_is_played_at_its_own_rate(null_sink):
    def slower(cards):
        return replace(find_card("pulse", cards), rate_hz=32000)

    with null_sink.recording() as played, closing(open_card(STEADY, choose=slower)) as card:
        begin(card, "pink noise")
        outcomes_of(card)
    assert np.sum(np.abs(played()) > 1e-5) / 48000 == pytest.approx(0.04, abs=0.002)


def test_a_cue_whose_process_is_killed_is_told_of_as_begun_and_cut(null_sink):
    with closing(open_card(STEADY, tone)) as card:
        begin(card, "tone")
        card.play(cue(20, "tone"))
        card.process.kill()
        begun, cut, waiting = outcomes_of(card)
    assert (begun.status in BEGUN, cut.status, waiting.status) == (True, "cut", "late")
    assert begun.time_s <= cut.time_s < begun.time_s + 9


def test_the_buffer_changes_in_the_same_process_and_never_while_a_sound_plays(null_sink):
    policy = BufferPolicy((80.0, 100.0))
    with closing(SoundCard(STEADY, partial(find_card, "pulse"), tone, policy)) as card:
        begin(card, "tone")
        policy.note(10, is_steady=False, is_wanted=True)
        for _ in range(10):
            card.poll()
        assert policy.buffer_ms == 80
        card.expect(is_wanted=True, is_in_train=True)
        card.cancel()
        outcomes_of(card, 0.1)
        assert policy.buffer_ms == 80
        card.expect(is_wanted=True, is_in_train=False)
        card.poll()
        assert (policy.buffer_ms, card.fault()) == (100, CHANGING)
        begin(card, "tone")
        assert not card.has_stopped


def test_masking_noise_fades_for_a_change_of_the_buffer_and_comes_back(null_sink):
    def is_heard():
        return card.poll() or np.abs(played()[-4800:]).max(initial=0) > 0.005

    def hum(rate_hz):
        return Mask(tone(rate_hz)["tone"][rate_hz:], -40, ramp_s=0.5)

    policy = BufferPolicy((80.0, 100.0))
    card = SoundCard(STEADY, partial(find_card, "pulse"), tone, policy, hum)
    with closing(card), null_sink.recording() as played:
        card.set_mask(0.01)
        until(is_heard)
        policy.note(10, is_steady=False, is_wanted=True)
        until(lambda: card.poll() or card.fault() == UNMASKED)
        since = len(played())
        until(lambda: len(played()) > since + 48000 and is_heard())
    peaks = np.abs(np.resize(played(), (len(played()) // 480, 480))).max(axis=1)
    falling = (peaks[1:] < peaks[:-1]) & (peaks[1:] > 0) & (peaks[1:] < 0.007)
    assert falling.sum() > 25


@pytest.mark.parametrize("trouble", ["change", "kill"])
def test_no_sound_plays_while_masking_noise_rises_again(null_sink, monkeypatch, trouble):
    monkeypatch.setattr(BufferPolicy, "change", lambda policy: False)
    masked = ["audio.device=pulse", "masking.noise=pink", "masking.ramp_s=600"]
    with closing(ReopeningCard(load_settings(overrides=masked))) as card:
        card.set_mask(0.001)
        until(lambda: not (card.poll() or card.fault()))
        if trouble == "kill":
            sound_process(os.getpid()).kill()
        else:
            monkeypatch.undo()
            monkeypatch.setattr("closedloop.audio.buffer.MAX_LOST_S", -1.0)
        until(lambda: card.poll() or card.fault() == UNMASKED)
        card.play(cue(0.5))
        assert [outcome.status for outcome in card.poll()] == ["late"]
        card.set_mask(0.0)
        until(lambda: not (card.poll() or card.fault()))


def test_a_card_is_one_nights_alone_also_while_it_is_being_reopened(null_sink, monkeypatch):
    monkeypatch.setattr("closedloop.audio.sound_card._CLAIM_PATIENCE_S", 0)
    with closing(ReopeningCard(STEADY)) as card:
        sound_process(os.getpid()).kill()
        until(lambda: card.poll() or "stopped" in (card.fault() or ""))
        by_another_name = load_settings(overrides=["audio.device=default"])
        for use in (partial(ReopeningCard, STEADY), partial(audition, by_another_name, -45)):
            with pytest.raises(UserError, match="in use by another night"):
                use()
        until(lambda: not (card.poll() or card.fault()))
        with monkeypatch.context() as patch:
            patch.setenv("PULSE_SINK", "second")
            open_card(STEADY).close()
            patch.delenv("PULSE_SINK")
            with pytest.raises(UserError, match="in use by another night"):
                open_card(STEADY)
    open_card(STEADY).close()


def test_the_sound_process_fades_out_and_ends_with_its_parent(null_sink):
    program = (
        "import closedloop, closedloop.audio.reopening as r, sys\n"
        "overrides = ['audio.device=pulse', 'masking.noise=pink', 'masking.ramp_s=0.5']\n"
        "card = r.ReopeningCard(closedloop.load_settings(overrides=overrides))\n"
        "card.set_mask(1); print('sounddevice' in sys.modules, flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with null_sink.recording() as played:
        with subprocess.Popen([sys.executable, "-c", program], **pipes) as parent:
            assert parent.stdout.readline() == "False\n"
            child = sound_process(parent.pid)
            until(lambda: np.abs(played()).max() > 0.003)
            parent.kill()
        until(lambda: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE)
    assert np.abs(np.trim_zeros(played())[-480:]).max() < 0.001


def test_one_scan_that_crashes_is_not_final(null_sink, monkeypatch, tmp_path):
    mark = repr(str(tmp_path / "crashed"))
    once = f"import os; os.path.exists({mark}) or (os.mkdir({mark}), os._exit(1)); "
    monkeypatch.setattr(link, "_PROGRAM", once + link._PROGRAM)
    assert "pulse" in [card.name for card in link.list_cards()]
