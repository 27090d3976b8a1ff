import time
from contextlib import closing

import numpy as np
import pytest

from closedloop import Settings, UserError
from closedloop.devices.lsl import now_s
from closedloop.devices.player import Cue
from closedloop.devices.portaudio import find_card
from closedloop.devices.sound_card import SoundCard
from tests.rigs.null_sink import burst_onsets_s


def test_only_a_timely_uncancelled_sound_is_heard_and_at_its_level(null_sink):
    outcomes = []
    with (
        null_sink.recording() as played,
        closing(SoundCard(find_card("pulse"), Settings())) as card,
    ):
        for ahead_s, cancel in ((0.3, False), (-0.01, False), (0.3, True)):
            card.play(Cue(now_s() + ahead_s, 0.01, -40))
            if cancel:
                card.cancel()
            time.sleep(0.5)
            outcomes += card.poll()
    assert [outcome.status for outcome in outcomes] == ["delivered", "late", "cancelled"]
    assert len(burst_onsets_s(played())) == 1
    assert np.sqrt(np.sum(played() ** 2) / (0.04 * 48000)) == pytest.approx(0.01, rel=0.01)


@pytest.mark.parametrize(("name", "message"), [("", "audio.device"), ("Headphones", "no sound")])
def test_no_other_card_stands_in(null_sink, name, message):
    with pytest.raises(UserError, match=f"{message}.*pulse"):
        find_card(name)
