"""A trial for tests of the parts that take one."""

from closedloop.protocol.trial import Trial


def trial_at(onset_s, **changes):
    place = {"type": "on", "block": 1, "position": 1, "kind": "default", "rank": 1}
    sound = {"sound": "a", "duration_s": 2.0, "level_db": -40.0}
    return Trial(onset_s=onset_s, newest_s=onset_s - 0.1, stage="N3", **place | sound | changes)
