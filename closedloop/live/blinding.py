"""What a blinded night may show. Whatever the sleeper's answer to a sound can move is left out."""

import math
from dataclasses import replace

from closedloop.control.gate import Verdict
from closedloop.formats.session.checks import Check, delivery_checks
from closedloop.live.snapshot import Snapshot
from closedloop.settings import Settings

RUNNING = Verdict("open", "The protocol is running")
_TELLING = ("open", "arousal", "movement", "uncertain", "settling")


def checks_of(snapshot: Snapshot) -> tuple[Check, ...]:
    summary = snapshot.summary
    not_on_time = summary.late + summary.mistimed
    return delivery_checks(summary.on + summary.off, not_on_time, snapshot.open_s / 60)


def blinded(snapshot: Snapshot, settings: Settings) -> Snapshot:
    return replace(
        snapshot,
        verdict=_verdict(snapshot, settings),
        gate_verdict=None,
        estimate=replace(snapshot.estimate, confidence=math.nan, probabilities=()),
        summary=replace(snapshot.summary, n3_s=0, on=0, off=0, mistimed=0, late=0, cancelled=0),
        level_db=math.nan if settings.level_rule.is_used else snapshot.level_db,
        open_s=0.0,
        progress="",
        checks=checks_of(snapshot),
    )


def _verdict(snapshot: Snapshot, settings: Settings) -> Verdict:
    """A rest follows a sound, so the line must read just as it would without one."""
    verdict = snapshot.verdict
    is_counted = verdict.reason == "schedule" and settings.schedule.max_sounds > 0
    is_done = is_counted and verdict.text.startswith("Done")
    if verdict.reason == "rest" or is_done:
        verdict = snapshot.gate_verdict or RUNNING
    return RUNNING if verdict.reason in _TELLING else verdict
