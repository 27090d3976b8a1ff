"""Exclusions, as a study's log tells them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from closedloop.errors import UserError
from closedloop.formats.study.log import Entry

DECISIONS = ("excluded", "included")


@dataclass(frozen=True)
class Decision:
    """To exclude, or to take that back."""

    participant: str
    night: int | None
    """None for the whole participant."""
    is_excluded: bool
    reason: str
    was_unblinded: bool
    stands: bool = True
    """False once it is overturned, or its night is run anew."""

    @property
    def excludes_now(self) -> bool:
        return self.is_excluded and self.stands


def checked_reason(reason: str) -> str:
    if not (text := " ".join(reason.encode(errors="replace").decode().split())):
        raise UserError("Give a reason: it is logged, and the comparison tells it.")
    return text


def decisions_in(entries: Iterable[Entry]) -> list[Decision]:
    found: list[Decision] = []
    was_unblinded = False
    for row in entries:
        status = row["status"]
        was_unblinded = was_unblinded or status == "unblinded"
        if status in (*DECISIONS, "repeated"):
            whose = row["participant"], int(row["night"]) if row["night"] else None
            found = [
                replace(old, stands=False) if (old.participant, old.night) == whose else old
                for old in found
            ]
        if status in DECISIONS:
            reason = row.get("reason", "")
            found.append(Decision(*whose, status == "excluded", reason, was_unblinded))
    return found
