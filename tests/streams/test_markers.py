import math
import uuid
from contextlib import closing

import pylsl
import pytest

from closedloop.control.events import Event
from closedloop.streams.markers import MarkerOutlet
from tests.rigs.live import PATIENCE_S, until
from tests.rigs.trials import trial_at


def overheard(has_kinds, *targets):
    """Send each (status, trial), and return the (stamp, text) that a real inlet gets."""
    night, heard = uuid.uuid4().hex, []

    def has_ended():
        texts, stamps_s = inlet.pull_chunk()
        heard.extend((stamp_s, text) for stamp_s, (text,) in zip(stamps_s, texts, strict=True))
        return heard and heard[-1][1] == "end"

    with closing(MarkerOutlet(night, has_kinds)) as outlet:
        source_id = f"closedloop-{uuid.uuid5(uuid.NAMESPACE_URL, night).hex}"
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("source_id", source_id, 1, PATIENCE_S)[0])
        inlet.open_stream(PATIENCE_S)
        for status, trial in targets:
            outlet.send(Event(trial.onset_s, trial.type, status, trial=trial), trial.onset_s)
        outlet.send(Event(99, "end"), 99)
        until(has_ended)
        inlet.close_stream()
    return heard[:-1]


@pytest.mark.realtime
def test_a_target_that_began_is_followed_by_its_kind_sound_and_level():
    assert overheard(
        True,
        ("delivered", trial_at(1, kind="haut, très", sound="a/猫.wav", level_db=-40.12345)),
        ("delivered", trial_at(2, type="off", sound="caf\udce9.wav", level_db=-math.inf)),
        ("mistimed", trial_at(3)),
        ("late", trial_at(4)),
        ("cancelled", trial_at(5)),
    ) == [
        *((1, "on"), (1, "trial/haut, très/a/猫.wav"), (1, "level_db/-40.12345")),
        *((2, "off"), (2, "trial/default/caf?.wav"), (2, "level_db/-inf")),
        *((3, "on/mistimed"), (3, "mistimed/trial/default/a"), (3, "mistimed/level_db/-40")),
        *((4, "on/late"), (5, "on/cancelled")),
    ]


@pytest.mark.realtime
def test_a_protocol_without_kinds_adds_only_the_level():
    assert overheard(False, ("delivered", trial_at(1))) == [(1, "on"), (1, "level_db/-40")]
