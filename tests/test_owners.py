from closedloop.config import KEYS
from closedloop.owners import PARTICIPANT, PLAN, RIG


def test_every_setting_has_one_owner():
    assert sorted([*PLAN, *RIG, *PARTICIPANT]) == sorted(KEYS)
