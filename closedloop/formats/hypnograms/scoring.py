"""What every kind of hypnogram file is read into, before its rows are sorted out."""

from dataclasses import dataclass, field
from typing import NamedTuple

from closedloop.formats.hypnograms.labels import Codes

LAYOUT = "A layout that is read: the columns onset, duration and stage, with times in seconds."
# A day by the second fits, and so do 31 days by the epoch.
LIMITS = {
    **{"rows": 100_000, "columns": 250, "cells": 1_000_000, "characters in a line": 20_000},
    **{"clock times": 300_000, "different labels": 20_000, "tags": 600_000, "records": 1_000_000},
}


class Refusal(Exception):
    """Why a hypnogram is not read. The file's name is put before it."""

    def __init__(self, why: str, line: int | None = None) -> None:
        super().__init__(f", line {line}: {why}" if line else f": {why}")


def check_count(count: int, what: str) -> None:
    if count > LIMITS[what]:
        raise Refusal(f"it has over {LIMITS[what]:,} {what}, too many for a hypnogram.")


class Row(NamedTuple):
    onset_s: float
    duration_s: float | None
    label: str
    line: int | None = None


@dataclass(frozen=True, kw_only=True)
class Clock:
    """What is known of when a hypnogram's time zero was."""

    start_of_day_s: float = 0.0
    may_be_12_h: bool = False  # its hours could be morning or evening
    may_be_elapsed: bool = False  # its times could as well count from the start of the recording
    prefers_elapsed: bool = False

    @classmethod
    def stated(cls, start_s: float | None) -> "Clock | None":
        """Midnight on the dot is what programs write when they know no start."""
        return cls(start_of_day_s=start_s) if start_s else None


@dataclass(frozen=True, kw_only=True)
class Scoring:
    rows: list[Row]
    only_stages: bool = True  # every row is meant as a stage; otherwise other events lie among them
    clock: Clock | None = None
    epoch_s: float | None = None  # where the file states it
    has_times: bool = True  # false if the times rest on the assumption of 30 s epochs
    is_open_ended: bool = False  # the last stage lasts to the end of the recording
    codes: Codes = field(default_factory=dict)
    question: str = ""  # what the user must settle, unless the time of day does
    warnings: tuple[str, ...] = ()
