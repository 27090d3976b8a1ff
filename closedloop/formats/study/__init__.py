"""A study's folder: its allocation, its log, its plan, and what it knows of each participant."""

from closedloop.formats.study.allocation import Allocation
from closedloop.formats.study.study import (
    DONE,
    FORMAT_VERSION,
    MAX_NIGHTS_EACH,
    MAX_PARTICIPANTS,
    Study,
    new_study,
)

__all__ = [
    "DONE",
    "FORMAT_VERSION",
    "MAX_NIGHTS_EACH",
    "MAX_PARTICIPANTS",
    "Allocation",
    "Study",
    "new_study",
]
