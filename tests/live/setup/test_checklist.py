from contextlib import closing

import numpy as np
import pylsl
import pytest

from closedloop import load_settings
from closedloop.live.setup.checklist import check_setup
from tests.rigs.live import Amplifier, unique_name, until
from tests.rigs.world import Link, World


def problems(*overrides):
    settings = load_settings(overrides=["stream.wait_s=0.5", *overrides])
    return " ".join(f.text for f in check_setup(settings) if not f.ok and f.part != "sound card")


@pytest.mark.parametrize(
    ("link", "message"),
    [
        (Link(packet=120), "comes in bursts of 480 ms"),
        (Link(stated_hz=256), "stream.rate_hz = 250;"),
        (Link(packet=20, lose_every=6), "mend the link"),
        (Link(scale=1e-6), "stream.scale = 1e6"),
    ],
    ids=["bursts", "rate", "losses", "volts"],
)
def test_what_would_keep_the_gate_closed_fails_the_check(monkeypatch, link, message):
    inlet = World(monkeypatch, load_settings(), link).inlet
    inlet.close, inlet.info = lambda: None, pylsl.StreamInfo(unique_name())
    monkeypatch.setattr("closedloop.live.setup.checklist.EegInlet", lambda settings: inlet)
    assert message in problems()


@pytest.mark.realtime
def test_a_stream_of_any_type_is_advised_and_never_the_markers():
    name = unique_name()
    markers = pylsl.StreamOutlet(pylsl.StreamInfo(f"a-{name}", "Markers", 1, 0, "string", name))
    with closing(Amplifier(np.zeros((3, 1)), type="Biopotential")) as amplifier:
        until(lambda: f'Try stream.name = "{amplifier.name}"' in problems())
    del markers


@pytest.mark.realtime
def test_twins_and_a_stream_with_no_rate_are_told_their_true_cause():
    with closing(Amplifier(np.zeros((3, 1)), 0, type="EEG")) as one:
        until(lambda: "Set stream.rate_hz" in problems())
        with closing(Amplifier(np.zeros((3, 1)), name=one.name)):
            told = until(lambda: "same name" in (text := problems()) and text)
            assert "stream.name" not in told
