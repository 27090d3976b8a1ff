from closedloop import Aim, load_settings
from closedloop.audio.bank import catalogue_of
from closedloop.protocol.protocol import Moment, TrialProtocol
from closedloop.protocol.trial import Delivery


def protocol_of(*overrides):
    return TrialProtocol(settings := load_settings(overrides=overrides), catalogue_of(settings))


def trials_at(protocol, *aims):
    return protocol.trials(list(aims), Moment(aims[0].onset_s - 0.1, aims[0].onset_s, "N3"))


def test_a_trial_carries_its_sound_and_the_level_of_its_moment():
    protocol = protocol_of()
    (first,) = trials_at(protocol, Aim(0, 1.0))
    protocol.level.set(0.0)
    (second,) = trials_at(protocol, Aim(0, 2.0))
    assert (first.sound, first.duration_s) == ("pink noise", 0.04)
    assert (first.level_db, second.level_db) == (-45, -25)


def test_a_second_click_shares_its_block_and_never_comes_alone():
    protocol = protocol_of("protocol.on=1")
    pair = trials_at(protocol, Aim(0, 1.0), Aim(0, 2.0, follows=True))
    assert [(trial.block, trial.position) for trial in pair] == [(1, 1), (1, 2)]
    assert trials_at(protocol, Aim(0, 2.1), Aim(0, 3.1, follows=True)) == []


def test_the_rule_never_undoes_the_operators_turning_down():
    protocol = protocol_of("level_rule.rise_db=3", "level_rule.rise_every_s=1", "protocol.off=0")
    protocol.level.set(-47)
    for second in range(10):
        (trial,) = trials_at(protocol, Aim(0, float(second)))
        protocol.settle(Delivery(trial, "delivered", trial.onset_s))
        assert not any(protocol.level.count_open_tick(second) for _ in range(50))
    assert trial.level_db == -47
