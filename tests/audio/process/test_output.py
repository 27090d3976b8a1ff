"""The callback, called by a made-up driver that reports times as Windows' host APIs do."""

from types import SimpleNamespace

import numpy as np
import pytest

from closedloop.audio.cards import DIRECT_SOUND, WASAPI, Card
from closedloop.audio.process.messages import Open, Play, Settled
from closedloop.audio.process.output import Output

AHEAD_S = 0.04


def drive(monkeypatch, reported, host_api=WASAPI, stall_at_s=np.inf):
    """Ask for sounds at 1.5 and 2.5 s. Return their statuses, and when they truly began."""
    clock = SimpleNamespace(now_s=0.0)
    monkeypatch.setattr("closedloop.audio.process.output.now_s", lambda: clock.now_s)
    card = Card(0, "a", host_api, 2, 1000, False)
    output = Output(
        Open(card=card, bank={"a": np.ones(40)}, ceiling_db=0, buffer_s=AHEAD_S, extra_latency_s=0)
    )
    statuses, heard_s, before = [], [], 0.0
    for call in range(300):
        clock.now_s = call / 100 + 0.06 * (call / 100 > stall_at_s)
        if call in (130, 230):
            output.play(Play(call, call / 100 + 0.2, "a", 0.5))
        times = SimpleNamespace(currentTime=0, outputBufferDacTime=reported(call))
        output.callback(
            out := np.empty((10, 2)), 10, times, SimpleNamespace(output_underflow=False)
        )
        assert np.array_equal(out[:, 0], out[:, 1])
        starts = np.flatnonzero(np.diff(out[:, 0], prepend=before) > 0)
        heard_s += (clock.now_s + AHEAD_S + starts / 1000).tolist()
        before = out[-1, 0]
        statuses += [news.status for news in output.news() if isinstance(news, Settled)]
    return statuses, heard_s


@pytest.mark.parametrize(
    ("reported", "host_api"),
    [
        (lambda call: 0.0, "MME"),
        (lambda call: AHEAD_S + 0.3 * (call % 23 == 0), WASAPI),
        (lambda call: 0.005, DIRECT_SOUND),
    ],
    ids=["zeros", "wild", "DirectSound"],
)
def test_a_drivers_wrong_times_leave_sounds_on_time(monkeypatch, reported, host_api):
    statuses, heard_s = drive(monkeypatch, reported, host_api)
    assert statuses == ["delivered"] * 2
    assert heard_s == pytest.approx([1.5, 2.5], abs=0.001)


@pytest.mark.parametrize(
    ("stall_at_s", "status", "heard"), [(1.4, "late", 1), (1.48, "mistimed", 2)]
)
def test_a_stall_that_the_driver_does_not_flag_is_seen(monkeypatch, stall_at_s, status, heard):
    statuses, heard_s = drive(monkeypatch, lambda call: AHEAD_S, stall_at_s=stall_at_s)
    assert statuses == [status, "delivered"]
    assert len(heard_s) == heard
    assert heard_s[-1] == pytest.approx(2.5, abs=0.001)
