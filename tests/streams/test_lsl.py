from contextlib import closing

import numpy as np
import pytest

from closedloop import UserError
from closedloop.formats.recordings.choose import open_recording
from closedloop.settings import StreamSettings
from closedloop.streams import lsl
from closedloop.streams.inlet import EegInlet
from closedloop.streams.replay import replay_outlet
from tests.rigs.live import Amplifier, unique_name, until
from tests.rigs.signals import slow_waves, write_edf

pytestmark = pytest.mark.realtime


def refusal(**settings):
    try:
        lsl.find_stream(StreamSettings(**settings))
    except UserError as error:
        return str(error)
    return ""


def test_several_streams_are_listed_and_refused():
    """A search lasts a fixed time, so one that a stall cuts short is made again."""
    with closing(Amplifier(slow_waves(1))) as one, closing(Amplifier(slow_waves(1))) as other:
        told = until(refusal)
        assert all(words in told for words in ("Choose one with stream.name", one.name, other.name))
        advice = f'Try stream.name = "{one.name}"'
        until(lambda: advice in refusal(name=one.name + "x", wait_s=0.5))


def test_the_users_own_lsl_config_rules_and_otherwise_traffic_stays_here(monkeypatch, tmp_path):
    assert lsl.config_for("machine") is None
    (tmp_path / "own.cfg").write_text("[lab]\nSessionID = ours")
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "own.cfg"))
    assert lsl.config_for("machine") == f"[lab]\nSessionID = ours\n{lsl.QUIET_CONFIG}"
    monkeypatch.delenv("LSLAPICFG")
    monkeypatch.setattr(lsl, "_USER_CONFIGS", ())
    assert "ResolveScope = machine" in lsl.config_for("machine")
    assert "ResolveScope" not in lsl.config_for("network")


def test_a_replay_sends_the_recording_from_its_start_time_in_microvolts(tmp_path):
    recording = open_recording(write_edf(tmp_path / "a.edf", slow_waves(30) / 1000, unit="mV"))
    outlet = replay_outlet(recording, unique_name(), start_s=10, speed=20)
    with closing(outlet), closing(EegInlet(StreamSettings(name=outlet.name))) as inlet:
        outlet.start()
        pieces = []
        while inlet.clock.count < 5000:
            pieces += inlet.pull(1, 0.1)
    assert not any(piece.gap for piece in pieces)
    received = np.hstack([piece.samples for piece in pieces])
    np.testing.assert_allclose(received, slow_waves(30)[:, 2500:], atol=0.01)


def test_a_hurried_replays_backlog_comes_2_s_at_a_time(tmp_path):
    recording = open_recording(write_edf(tmp_path / "a.edf", slow_waves(30)))
    outlet = replay_outlet(recording, unique_name(), speed=20)
    with closing(outlet), closing(EegInlet(StreamSettings(name=outlet.name))) as inlet:
        outlet.start()
        until(outlet.finished.is_set)
        pieces = []
        while inlet.clock.count < 7500:
            pieces += inlet.pull(1, 0.1)
    assert max(piece.samples.shape[1] for piece in pieces) == 2 * 250
    assert not any(piece.gap for piece in pieces)
