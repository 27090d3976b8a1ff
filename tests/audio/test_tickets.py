"""What is told of the sounds of a process that was last heard of at 10 s."""

import pytest

from closedloop.audio.cue import Cue
from closedloop.audio.process.messages import Begun, Settled
from closedloop.audio.tickets import Tickets


@pytest.mark.parametrize(
    ("onset_s", "reports", "told"),
    [
        (9.0, [Begun(0), Settled(0, "delivered", 9.0)], [("delivered", 9), ("cut", 10)]),
        (7.0, [Begun(0), Settled(0, "delivered", 7.0)], [("delivered", 7)]),
        (9.95, [Begun(0)], [("mistimed", 9.95), ("cut", 10)]),
        (10.05, [], [("mistimed", 10.05), ("cut", 10.05)]),
        (10.05, [Settled(0, "cancelled", 10.05)], [("cancelled", 10.05)]),
        (10.1, [], [("late", 10.1)]),
    ],
)
def test_a_sound_is_late_only_if_none_of_it_can_have_played(onset_s, reports, told):
    tickets = Tickets()
    tickets.add(Cue(onset_s, "a", 0.01), duration_s=2.0)
    for report in reports:
        tickets.take(report)
    assert [(each.status, each.time_s) for each in tickets.last_outcomes(10.0)] == told
    assert not tickets
