"""Name sound cards, and find exactly the one that was named. No PortAudio here."""

import os
import re
import subprocess
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from closedloop.errors import UserError, nearest

WASAPI = "Windows WASAPI"
DIRECT_SOUND = "Windows DirectSound"
_NEVER_OFFERED = (DIRECT_SOUND, "Windows WDM-KS")  # wrong times; taking the card from others
_MME_NAME_LENGTH = 31
_WINDOWS_ALIAS = re.compile(r"sound ?mapper|primary sound|prim.r(er)? ?sound", re.IGNORECASE)
_SOUND_SERVERS = ("pulse", "pipewire", "default", "sysdefault", "default sink")


@dataclass(frozen=True)
class Card:
    index: int
    name: str
    host_api: str
    channels: int
    rate_hz: int
    is_default: bool
    twin: int = 0
    """From 1, among cards of the very same name."""
    is_alias: bool = False
    """Whether it stands for Windows' default device, whichever that is."""

    @property
    def full_name(self) -> str:
        """Windows lists each card once for each host API, so the name alone may not do."""
        number = f" #{self.twin}" if self.twin else ""
        return f"{self.name}{number}, {self.host_api}"

    @property
    def warning(self) -> str | None:
        if self.is_alias or self.name.lower() in _SOUND_SERVERS:
            return (
                f'"{self.name}" follows the system\'s default device, so it may move to the '
                "loudspeakers if the earphones come out. Name the hardware itself"
            )
        if self.host_api == DIRECT_SOUND:
            return "DirectSound does not tell when it plays. Choose the same card under WASAPI"
        return None


def labelled(cards: Sequence[Card]) -> list[Card]:
    """Number the twins and mark the aliases of PortAudio's list."""
    totals = Counter(card.full_name for card in cards)
    seen: Counter[str] = Counter()
    result = []
    for card in cards:
        seen[card.full_name] += 1
        twin = seen[card.full_name] if totals[card.full_name] > 1 else 0
        is_alias = _WINDOWS_ALIAS.search(card.name) is not None
        result.append(replace(card, twin=twin, is_alias=is_alias))
    return result


def offered(cards: Sequence[Card]) -> list[Card]:
    """Return each card once, under WASAPI where it can be had there."""
    in_wasapi = {card.name[:_MME_NAME_LENGTH].strip() for card in cards if card.host_api == WASAPI}
    return [
        card
        for card in cards
        if not card.is_alias
        and card.host_api not in _NEVER_OFFERED
        and not (card.host_api == "MME" and card.name.strip() in in_wasapi)
    ]


def default_card(cards: Sequence[Card]) -> Card | None:
    own = offered(cards)
    defaults = [card for card in own if card.is_default]
    return next((card for card in defaults if card.host_api == WASAPI), next(iter(defaults), None))


def find_card(name: str, cards: Sequence[Card], kind: str = "output") -> Card:
    """Match the full name, the name, a part of it, or the name in another port. Never another."""
    wanted = name.strip().lower()
    own = offered(cards)
    listed = _listed(own) or "none"
    if not wanted:
        raise UserError(f"Name the sound card with audio.device. This machine has: {listed}.")
    found = (
        [card for card in cards if card.full_name.lower() == wanted]
        or _named(wanted, own)
        or _named(wanted, cards)
        or [card for card in cards if portless(card.full_name) == portless(wanted)]
        or [card for card in own if portless(card.name) == portless(wanted)]
    )
    if len(found) > 1:
        raise UserError(f'Several sound cards fit "{name}": {_listed(found)}. Name one in full.')
    if not found:
        guess = f' The nearest is "{nearest(name, (c.full_name for c in own))}".' if own else ""
        raise UserError(f'There is no sound {kind} "{name}".{guess} This machine has: {listed}.')
    return found[0]


def same_card(wanted: Card, before: Sequence[Card], now: Sequence[Card]) -> Card | None:
    """Find a card again, perhaps in another port. Its twin, which was there `before`, won't do."""
    found = [card for card in now if card.full_name == wanted.full_name]
    others = {card.full_name for card in before}
    found = found or [
        card
        for card in now
        if portless(card.full_name) == portless(wanted.full_name) and card.full_name not in others
    ]
    return found[0] if len(found) == 1 else None


def hardware_name(card: Card, cards: Sequence[Card]) -> str:
    """Return one name for all the entries of a list that lead to the same ear."""
    if card.name.lower() in _SOUND_SERVERS:
        return f"default {os.environ.get('PULSE_SERVER')} {_pulse_sink()}"
    if card.is_alias:
        card = default_card(cards) or card
    name = card.name.strip()
    if card.host_api == "MME" and len(card.name) >= _MME_NAME_LENGTH - 1:  # it cuts names short
        name = next((c.name for c in cards if c.host_api == WASAPI and name in c.name), name)
    return f"{name} #{card.twin}"


def _pulse_sink() -> str:
    """The default sink has a name too, by which another night may have chosen it."""
    if sink := os.environ.get("PULSE_SINK"):
        return sink
    try:
        asked = subprocess.run(["pactl", "get-default-sink"], capture_output=True, timeout=5)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return os.fsdecode(asked.stdout).strip()


def _named(wanted: str, cards: Sequence[Card]) -> list[Card]:
    whole = [c for c in cards if wanted in (c.name.lower(), f"{c.name}, {c.host_api}".lower())]
    return whole or [card for card in cards if wanted in card.full_name.rpartition(", ")[0].lower()]


def portless(name: str) -> str:
    """In another USB port, Windows puts "2- " into a card's name, and ALSA another number."""
    return re.sub(r"\(hw:\d+,", "(hw:", re.sub(r"(^|\()\d+- ", r"\1", name.lower()))


def _listed(cards: Sequence[Card]) -> str:
    return "; ".join(f'"{card.full_name}"' for card in cards)
