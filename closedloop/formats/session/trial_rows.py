"""A trial as a row of events.tsv, and back."""

import re
from collections.abc import Iterable, Iterator, Mapping

from closedloop.conditions import TRIAL_TYPES
from closedloop.protocol.trial import BEGUN, Trial
from closedloop.settings import PINK_NOISE, TrialSettings

CUT_SHORT = "cut short"


def trial_detail(rank: int) -> str:
    return f"sound {rank} of its train" if rank > 1 else ""


def with_cuts(rows: Iterable[dict[str, str]]) -> Iterator[dict[str, str]]:
    """Pass on rows as they were written. A `cut` row amends the last target that had begun."""
    begun = None
    for row in rows:
        if row["trial_type"] in TRIAL_TYPES and row["status"] in BEGUN:
            begun = row
        elif row["trial_type"] == "cut" and begun:
            begun["duration"] = f"{max(float(row['onset']) - float(begun['onset']), 0):.5g}"
            begun["detail"] = "; ".join(filter(None, (begun["detail"], CUT_SHORT)))
        yield row


def trial_of(row: Mapping[str, str], shift_s: float = 0.0) -> Trial:
    """Read an `on` or `off` row. One of format version 1 has no kind, sound or rank."""
    rank = re.match(r"sound (\d+)", row["detail"])
    onset_s = float(row["onset"]) + shift_s
    return Trial(
        onset_s=onset_s,
        newest_s=onset_s - float(row["latency_ms"]) / 1000,
        stage=row["stage"],
        type=row["trial_type"],
        block=int(row["block"]),
        position=int(row["position"]),
        kind=row.get("trial") or TrialSettings().name,
        rank=int(rank[1]) if rank else 1,
        sound=row.get("sound") or PINK_NOISE,
        duration_s=float(row["duration"]),
        level_db=float(row["level_db"] or "-inf"),
    )
