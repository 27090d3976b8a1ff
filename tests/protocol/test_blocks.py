"""Blocks, decks and trains, each by itself."""

from collections import Counter
from dataclasses import astuple

import pytest

from closedloop.dsp.ticks import TICK_HZ
from closedloop.protocol.blocks import Blocks
from closedloop.protocol.deck import Deck
from closedloop.protocol.train import Train
from closedloop.settings import ProtocolSettings, TrialSettings

WEIGHTS = {"a": 3, "b": 2, "c": 1}


def blocks_of(**settings):
    return Blocks(ProtocolSettings(**settings))


def begin(blocks, trains):
    return [astuple(blocks.begin_train()) for _ in range(trains)]


def deal(deck, count):
    names = ""
    for _ in range(count):
        deck.use(name := deck.peek())
        names += name
    return names


def train_of(**settings):
    return Train(ProtocolSettings(**settings), TrialSettings())


def test_on_and_off_blocks_take_turns_each_with_its_own_length():
    assert begin(blocks_of(on=3, off=2), 11) == [
        *[("on", 1, 1), ("on", 1, 2), ("on", 1, 3), ("off", 2, 1), ("off", 2, 2)],
        *[("on", 3, 1), ("on", 3, 2), ("on", 3, 3), ("off", 4, 1), ("off", 4, 2)],
        ("on", 5, 1),
    ]


def test_without_off_blocks_one_on_block_follows_another():
    assert begin(blocks_of(on=2, off=0), 6) == [("on", b, p) for b in (1, 2, 3) for p in (1, 2)]


def test_positions_count_on_however_long_the_night():
    assert begin(blocks_of(on=2, off=2), 600)[-2:] == [("off", 300, 1), ("off", 300, 2)]


def test_later_sounds_of_a_train_take_positions_but_do_not_use_up_the_block():
    blocks = blocks_of(on=2, off=1)
    blocks.begin_train()
    assert [astuple(blocks.repeat()) for _ in range(3)] == [("on", 1, p) for p in (2, 3, 4)]
    assert begin(blocks, 2) == [("on", 1, 5), ("off", 2, 1)]


def test_blocks_of_seconds_change_on_the_tick_however_many_trains_there_are():
    blocks = blocks_of(unit="seconds", on=3, off=2)
    types = []
    for _ in range(10 * TICK_HZ):
        types.append(blocks.begin_train().type)
        blocks.count_open_ticks(1)
    assert types == (["on"] * 3 * TICK_HZ + ["off"] * 2 * TICK_HZ) * 2


def test_a_block_of_seconds_runs_out_under_a_train():
    blocks = blocks_of(unit="seconds", on=2, off=2)
    for _ in ("on", "off"):
        blocks.begin_train()
        blocks.count_open_ticks(2 * TICK_HZ - 1)
        assert not blocks.has_run_out
        blocks.count_open_ticks(1)
        assert blocks.has_run_out


def test_a_block_of_waves_lets_its_last_train_finish_however_long_it_takes():
    blocks = blocks_of(on=1, off=1)
    blocks.count_open_ticks(TICK_HZ)
    assert blocks.begin_train().type == "on"
    assert not blocks.has_run_out


@pytest.mark.parametrize("off", [0, 2])
@pytest.mark.parametrize("last_block", [0, 1, 2, 3, 4, 7])
def test_a_resumed_night_goes_on_as_an_unbroken_one_does_after_that_block(off, last_block):
    unbroken = [slot for slot in begin(blocks_of(on=5, off=off), 50) if slot[1] > last_block]
    resumed = blocks_of(on=5, off=off)
    resumed.go_on_after(last_block)
    assert begin(resumed, 10) == unbroken[:10]


def test_each_round_of_a_deck_holds_each_name_as_often_as_its_weight():
    deck = Deck(WEIGHTS, "seed")
    rounds = [deal(deck, 6) for _ in range(8)]
    assert all(Counter(names) == WEIGHTS for names in rounds)
    assert len(set(rounds)) > 4


def test_a_seed_deals_the_same_order_in_every_version():
    assert deal(Deck(WEIGHTS, "seed"), 24) == "abbacaaabbcaacbaabbaabac"


def test_a_name_given_back_rounds_later_is_made_up_for_at_once():
    deck = Deck(WEIGHTS, "seed")
    deal(deck, 18)
    deck.give_back("b")
    assert deal(deck, 7) == "b" + deal(Deck(WEIGHTS, "seed"), 24)[18:]


def test_a_train_is_complete_from_its_last_sound_on():
    train = train_of(train=3)
    is_complete = []
    for _ in range(4):
        train.sounds += 1
        is_complete.append(train.is_complete)
    assert is_complete == [False, False, True, True]


@pytest.mark.parametrize(
    ("interval_ms", "is_timed", "latest_s"), [(0, False, 13), (1075, True, 12.075)]
)
def test_a_train_waits_for_its_interval_or_else_the_slowest_wave(interval_ms, is_timed, latest_s):
    train = train_of(train=2, train_interval_ms=interval_ms)
    assert train.latest_s < 0
    train.last_onset_s = 11.0
    assert (train.is_timed, train.latest_s) == (is_timed, pytest.approx(latest_s))
