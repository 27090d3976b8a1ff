"""The pages' tables, as text. A row, a column or a table that would be all n/a is left out."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from closedloop.analysis.comparison import BY_CHANNEL, FIRST, Comparison, over
from closedloop.analysis.estimate import Estimate, digits_for
from closedloop.analysis.night import Night
from closedloop.analysis.report.plots import SHORT_LABELS
from closedloop.analysis.report.words import number, p_text
from closedloop.conditions import CONDITIONS, TRIAL_TYPES
from closedloop.formats.tables import ABSENT
from closedloop.measures import (
    AROUSED,
    NREM_EVENTS,
    OF_EVENTS,
    OF_RESPONSE,
    OF_SLEEP,
    OF_STRETCHES,
    OF_SWEEP,
    WITHIN_NIGHT,
    label_of,
    prefixed,
)

*_SHORT, _NREM = SHORT_LABELS
_AROUSED = "aroused, %"
_TESTED = ("d", "p")


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Table | None:
    rows = [row for row in rows if set(row[1:]) != {ABSENT}]
    kept = [i for i in range(len(header)) if any(row[i] != ABSENT for row in rows)]
    return (
        Table([header[i] for i in kept], [[row[i] for i in kept] for row in rows]) if rows else None
    )


def _tested(found: Estimate) -> tuple[str, ...]:
    return str(found), number(found.effect_size, 2), p_text(found.p)


def night_tables(night: Night) -> dict[str, Table | None]:
    m = night.measures
    return {
        "response": _on_and_off(night, [*OF_RESPONSE, "rejected_percent"]),
        "blocks": _table(
            ("", *TRIAL_TYPES, "on less off"),
            [
                (label_of(on), number(m[on]), number(m[off]), str(Estimate(m[on] - m[off])))
                for on in OF_STRETCHES
                if (off := on.replace("on_block", "off_block")) != on
            ],
        ),
        "fates": _fates(night),
        "trial": _responses_by(night, "kind", "Kind of trial"),
        "timing": _timing(night),
        "sound": _responses_by(night, "sound", "Sound"),
        "rank": _responses_by(night, "rank", "Place in its train"),
        "channel": _night_channels(night),
        "events_after": _on_and_off(night, OF_EVENTS),
        "events": _table(
            ("Over all N2 and N3", ""),
            [(label_of(k), number(m[k], digits_for(m[k]))) for k in NREM_EVENTS if k in m],
        ),
    }


def _on_and_off(night: Night, names: Iterable[str]) -> Table | None:
    rows = []
    for name in filter(night.effects.__contains__, names):
        means = [night.measures[f"{trial_type}_{name}"] for trial_type in TRIAL_TYPES]
        counts = [len(night.responses.of(name, type=trial_type)) for trial_type in TRIAL_TYPES]
        cells = [
            f"{number(mean, digits_for(*means))} (n {count})" if count else ABSENT
            for mean, count in zip(means, counts, strict=True)
        ]
        rows.append((label_of(name), *cells, *_tested(night.effects[name])))
    return _table(("After targets", *TRIAL_TYPES, "on less off (95% interval)", *_TESTED), rows)


def _fates(night: Night) -> Table | None:
    responses = night.responses
    counts = Counter(zip(responses.why_unused, [t.type for t in responses.trials], strict=True))
    types = [own for own in TRIAL_TYPES if night.measures[f"{own}_targets"]]
    rows = [
        (f"Left out: {why}" if why else "Analysed", *(str(counts[why, own]) for own in types))
        for why in sorted({why for why, _ in counts})
    ]
    return _table(("Targets", *types), rows)


def _responses_by(night: Night, field: str, title: str) -> Table | None:
    """Each group's `on` trials stand against its own `off` trials, if the night has any."""
    responses = night.responses
    groups = night.groups["trial" if field == "kind" else field]
    if len(groups) < 2:
        return None
    has_off = night.measures["off_targets"] > 0
    rows = []
    for name in night.names(field):
        own = groups[str(name)]
        found = [
            responses.on_less_off(measure, **{field: name})
            if has_off
            else Estimate.of_mean(responses.of(measure, type="on", **{field: name}))
            for measure in OF_SWEEP
        ]
        aroused = " / ".join(number(own[f"{t}_{AROUSED}"]) for t in TRIAL_TYPES[: 1 + has_off])
        analysed = f"{own['on_sweeps']} of {own['on_targets']}"
        rows.append((str(name), number(own["level_db"]), analysed, *map(str, found), aroused))
    shown = [f"{label}, {'on less off' if has_off else 'on'}" for label in _SHORT]
    arousals = f"{_AROUSED}, on / off" if has_off else _AROUSED
    return _table((title, "level, dBFS", "analysed", *shown, arousals), rows)


def _timing(night: Night) -> Table | None:
    keys = ("phase_error_mean_deg", "phase_error_sd_deg", "up_state_percent", "targets_per_n3_min")
    groups = night.groups["trial"]
    if len(groups) < 2 or not night.session.settings.detector.follows_phase:
        return None
    rows = [(name, *(number(own[key]) for key in keys)) for name, own in groups.items()]
    return _table(("On targets", "phase error, °", "SD, °", "up-state, %", "a minute of N3"), rows)


def _night_channels(night: Night) -> Table | None:
    prefix = "on_less_off_" if night.measures["off_sweeps"] else "on_"
    keys = [*prefixed(prefix, OF_SWEEP), "nrem_slow_wave_power_db"]
    rows = [
        (name, str(own["on_sweeps"]), *(number(own[key]) for key in keys))
        for name, own in night.by_channel.items()
    ]
    shown = [f"{label}, {prefix.replace('_', ' ').strip()}" for label in _SHORT]
    return _table(("Channel", "on sweeps", *shown, _NREM), rows)


def comparison_tables(result: Comparison) -> dict[str, Table | None]:
    def by(field: str, title: str) -> Table | None:
        groups = result.by(field)
        return _groups(title, groups) if len(groups) > 1 else None

    def contrasts(title: str, less_sham: bool) -> Table | None:
        found = result.contrasts(less_sham)
        return _groups(title, {" less ".join(kinds): own for kinds, own in found.items()})

    return {
        "response": _stim_and_sham(result, [*FIRST, "on_sweeps", "on_rejected_percent"]),
        "stim_alone": None if result.complete else _stim_alone(result),
        "outcomes": _stim_and_sham(result, result.scores),
        "sleep": _stim_and_sham(result, [*OF_SLEEP, "on_targets"]),
        "within": _stim_and_sham(result, WITHIN_NIGHT),
        "stretches": _stim_and_sham(result, OF_STRETCHES),
        "events_after": _stim_and_sham(result, prefixed("on_", OF_EVENTS), "After on targets"),
        "events": _stim_and_sham(result, NREM_EVENTS, "Over all N2 and N3"),
        "trial": by("kind", "Stim less sham"),
        "contrasts": contrasts("Stim less sham", less_sham=True),
        "contrasts_in_stim": contrasts("In stim alone", less_sham=False),
        "sound": by("sound", "Stim less sham"),
        "rank": by("rank", "Stim less sham"),
        "channel": _groups("Stim less sham", result.by_channel, (*_SHORT, _NREM)),
        "clusters": _clusters(result),
        "participants": _participants(result),
    }


def _stim_alone(result: Comparison) -> Table | None:
    parts: dict[str, dict[str, str]] = {"all cues": {}}
    parts |= {kind: {"kind": kind} for kind in result.kinds if len(result.kinds) > 1}
    groups = {
        name: {measure: over(result.in_stim(measure, **wanted)) for measure in WITHIN_NIGHT}
        for name, wanted in parts.items()
    }
    return _groups("On less off", groups)


def _stim_and_sham(result: Comparison, measures: Iterable[str], title: str = "") -> Table | None:
    rows = []
    for measure in measures:
        if (found := result.differences.get(measure)) and found.count:
            own = result.by_condition(measure).values()
            digits = digits_for(*(condition["mean"] for condition in own))
            means = [
                number(c["mean"], digits) + f" ({number(c['sd'], digits)})" * (found.count > 1)
                for c in own
            ]
            rows.append((label_of(measure), str(found.count), *means, *_tested(found)))
    header = (title, "n", "stim, mean (SD)", "sham, mean (SD)", "stim less sham (95% interval)")
    return _table((*header, "dz", "p"), rows)


def _groups(
    title: str,
    groups: Mapping[str, Mapping[str, Estimate]],
    labels: Sequence[str] = (*_SHORT, _AROUSED),
) -> Table | None:
    def cell(found: Estimate, most: int) -> str:
        notes = [f"dz {found.effect_size:.2f}, p {p_text(found.p)}"] * math.isfinite(found.p)
        notes += [f"n {found.count}"] * (0 < found.count < most)
        return "\n".join(filter(None, (str(found), ", ".join(notes))))

    rows = []
    for name, own in groups.items():
        if most := max(found.count for found in own.values()):
            rows.append((name, str(most), *(cell(found, most) for found in own.values())))
    return _table((title, "n", *labels), rows)


def _clusters(result: Comparison) -> Table | None:
    rows = [
        (
            test.replace("_", "-").capitalize(),
            "stim above sham" if cluster.summed_t > 0 else "stim below sham",
            f"{cluster.from_s:.2f} to {cluster.to_s:.2f}",
            "" if math.isnan(cluster.low_hz) else f"{cluster.low_hz:g} to {cluster.high_hz:g}",
            p_text(cluster.p),
            "significant" if cluster.is_significant else "not significant",
        )
        for test, clusters in result.clusters.items()
        for cluster in clusters
    ]
    return _table(("Cluster test", "", "seconds", "Hz", "p", ""), rows)


def _participants(result: Comparison) -> Table | None:
    columns = {
        **dict(zip(BY_CHANNEL, (*_SHORT, _NREM), strict=True)),
        **{"n3_min": "N3, min", "on_targets": "on targets", "on_sweeps": "analysed"},
        "on_rejected_percent": "rejected, %",
    }
    rows = []
    for name, own in result.nights.items():
        cells = []
        for key in columns:
            values = [own[c].value(key) if c in own else math.nan for c in CONDITIONS]
            texts = [number(value, int(key not in ("on_targets", "on_sweeps"))) for value in values]
            cells.append(ABSENT if set(texts) == {ABSENT} else " / ".join(texts))
        rows.append((name or "not named", *cells))
    return _table(("stim / sham", *columns.values()), rows)
