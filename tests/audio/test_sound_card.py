import os
import signal
import subprocess
import sys
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import psutil
import pytest

from closedloop import UserError, load_settings
from closedloop.audio.cards import find_card
from closedloop.audio.cue import Cue
from closedloop.audio.process import link
from closedloop.audio.reopening import ReopeningCard
from closedloop.audio.sound_card import open_card
from closedloop.streams.lsl import now_s
from tests.rigs.live import sound_process, until
from tests.rigs.null_sink import burst_onsets_s

PULSE = load_settings(overrides=["audio.device=pulse"])
STEADY = load_settings(overrides=["audio.device=pulse", "audio.buffer_ms=50"])


def cue(ahead_s):
    return Cue(now_s() + ahead_s, "pink noise", 0.01)


def freeze(pid, seconds):
    os.kill(pid, signal.SIGSTOP)
    time.sleep(seconds)
    os.kill(pid, signal.SIGCONT)


def test_only_a_timely_uncancelled_sound_is_heard_and_at_its_level(null_sink):
    outcomes = []
    with null_sink.recording() as played, closing(open_card(STEADY)) as card:
        for ahead_s, cancel in ((0.3, False), (-0.01, False), (0.3, True)):
            card.play(cue(ahead_s))
            if cancel:
                card.cancel()
            time.sleep(0.6)
            outcomes += card.poll()
    assert [outcome.status for outcome in outcomes] == ["delivered", "late", "cancelled"]
    assert len(burst_onsets_s(played())) == 1
    assert np.sqrt(np.sum(played() ** 2) / (0.04 * 48000)) == pytest.approx(0.01, rel=0.01)


@pytest.mark.parametrize(("name", "message"), [("", "audio.device"), ("Headphones", "no sound")])
def test_no_other_card_stands_in(null_sink, name, message):
    with pytest.raises(UserError, match=f"{message}.*pulse"):
        open_card(load_settings(overrides=[f"audio.device='{name}'"]))


def test_a_card_is_played_at_its_own_rate(null_sink):
    def slower(cards):
        return replace(find_card("pulse", cards), rate_hz=32000)

    with null_sink.recording() as played, closing(open_card(STEADY, choose=slower)) as card:
        card.play(cue(0.3))
        time.sleep(0.6)
    assert np.sum(np.abs(played()) > 1e-5) / 48000 == pytest.approx(0.04, abs=0.002)


def test_a_sound_that_the_stream_stalled_on_is_not_delivered(null_sink):
    with closing(open_card(STEADY)) as card:
        has_begun = card.play(cue(0.3))
        while not has_begun():
            time.sleep(0.001)
        freeze(null_sink.pid, 0.25)
        time.sleep(0.5)
        assert [outcome.status for outcome in card.poll()] == ["mistimed"]


@pytest.mark.parametrize("settings", [PULSE, STEADY], ids=["automatic", "set"])
def test_the_buffer_grows_after_drop_outs_unless_it_is_set(null_sink, monkeypatch, settings):
    monkeypatch.setattr("closedloop.audio.reopening.START_UP_S", 0)
    monkeypatch.setattr("closedloop.audio.reopening.ONE_STALL_S", 60)
    with closing(ReopeningCard(settings)) as card:
        first_ms = card.about["buffer_ms"]
        for stalls in range(4):
            if stalls == 2:
                assert card._card.buffer_ms == first_ms
            freeze(sound_process(os.getpid()).pid, 0.25)
            until(lambda: card.poll() or card.fault())
            until(lambda: not (card.poll() or card.fault()))
        assert (card._card.buffer_ms > first_ms) == (settings is PULSE)


def test_the_sound_process_dies_with_its_parent(null_sink):
    program = (
        "import closedloop, closedloop.audio.sound_card as s\n"
        "card = s.open_card(closedloop.load_settings(overrides=['audio.device=pulse']))\n"
        "import sys; print('sounddevice' in sys.modules, flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as parent:
        assert parent.stdout.readline() == "False\n"
        child = sound_process(parent.pid)
        parent.kill()
    until(lambda: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE, 3)


def test_one_scan_that_crashes_is_not_final(null_sink, monkeypatch, tmp_path):
    mark = repr(str(tmp_path / "crashed"))
    once = f"import os; os.path.exists({mark}) or (os.mkdir({mark}), os._exit(1)); "
    monkeypatch.setattr(link, "_PROGRAM", once + link._PROGRAM)
    assert "pulse" in [card.name for card in link.list_cards()]
