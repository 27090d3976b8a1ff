import pytest

from closedloop import UserError
from closedloop.audio.cards import (
    DIRECT_SOUND,
    WASAPI,
    Card,
    find_card,
    hardware_name,
    labelled,
    offered,
    same_card,
)

LONG = "Headphones (Focusrite USB Audio Interface)"


def cards(*names, api="ALSA"):
    return labelled([Card(i, name, api, 2, 48000, False) for i, name in enumerate(names)])


WINDOWS = [
    *cards("Microsoft Sound Mapper - Output", LONG[:31], "Old Card", api="MME"),
    *cards("Primary Sound Driver", LONG, api=DIRECT_SOUND),
    *cards(LONG, api=WASAPI),
    *cards("Output (Focusrite)", api="Windows WDM-KS"),
]


def test_windows_lists_each_card_once_and_no_alias():
    assert [card.full_name for card in offered(WINDOWS)] == ["Old Card, MME", f"{LONG}, {WASAPI}"]
    assert find_card("focusrite", WINDOWS).host_api == WASAPI


@pytest.mark.parametrize(
    "name", ["Sound Mapper", "Primary Sound", f"{LONG}, {DIRECT_SOUND}", "pulse"]
)
def test_a_config_that_names_an_alias_works_with_a_warning(name):
    assert find_card(name, [*WINDOWS, *cards("pulse")]).warning
    assert find_card(LONG, WINDOWS).warning is None


def test_twins_are_told_apart_and_neither_stands_in_for_the_other():
    twins = cards("USB DAC", "USB DAC", api="Core Audio")
    assert find_card("USB DAC #2, Core Audio", twins).index == 1
    with pytest.raises(UserError, match="Several"):
        find_card("USB DAC, Core Audio", twins)
    assert same_card(twins[0], twins, cards("USB DAC", api="Core Audio")) is None
    both = cards("Speakers (USB DAC)", "Speakers (2- USB DAC)", api=WASAPI)
    assert same_card(both[0], both, both[1:]) is None


@pytest.mark.parametrize(
    ("name", "moved"),
    [("Speakers (USB DAC)", "Speakers (2- USB DAC)"), ("USB: - (hw:1,0)", "USB: - (hw:2,0)")],
)
def test_a_card_is_found_again_in_another_port(name, moved):
    (wanted,), now = cards(name), cards("USB: - (hw:1,1)", moved)
    assert same_card(wanted, [wanted], now) == find_card(wanted.full_name, now) == now[1]
    assert same_card(wanted, [wanted], now[:1]) is None


def test_every_entry_for_one_piece_of_hardware_has_one_name():
    def card(name, host_api, is_default=False):
        return Card(0, name, host_api, 2, 48000, is_default)

    long = "Headphones (USB Audio Device with a long name)"
    same = [card(long, WASAPI, True), card(long[:31], "MME"), card("Microsoft Sound Mapper", "MME")]
    others = [card(f"USB PnP Sound Device: Audio (hw:{n},0)", "ALSA") for n in (1, 2)]
    cards = labelled([*same, *others])
    names = [hardware_name(each, cards) for each in cards]
    assert (len(set(names[:3])), len(set(names))) == (1, 3)
