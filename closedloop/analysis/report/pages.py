"""Write a night's report, and a comparison of several."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jinja2

from closedloop.analysis import comparison
from closedloop.analysis.books import flow_of
from closedloop.analysis.comparability import name_of
from closedloop.analysis.identity import identify
from closedloop.analysis.night import Night, measure_night
from closedloop.analysis.report import plots, words
from closedloop.analysis.report.figures import night_figures
from closedloop.analysis.report.group_figures import group_figures
from closedloop.analysis.report.methods import amendment_text, group_methods, methods_of
from closedloop.formats.atomic import write_json, write_text
from closedloop.formats.hypnograms.hypnogram import Hypnogram
from closedloop.formats.hypnograms.kept import kept_hypnogram
from closedloop.formats.session.reader import read_session
from closedloop.formats.study import Study
from closedloop.formats.tables import Cell, table_row
from closedloop.stages import STAGES
from closedloop.times import elapsed_text

_BLIND_SAFE = ("recorded_min", "gaps", "gap_s", "faults")
_RESPONSE_WORDS = ("evoked", "power", "aroused", "sweeps")


def _number(value: float, digits: int = 1) -> str:
    return f"{value:.{digits}f}" if math.isfinite(value) else "n/a"


def _render(template: str, path: Path, **values: Any) -> None:
    loader = jinja2.PackageLoader("closedloop.analysis.report", "templates")
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    pages.filters |= {"number": _number, "clock": elapsed_text, "label": words.label_of}
    write_text(path, pages.get_template(template).render(**values))


def _shown_measures(night: Night) -> dict[str, float]:
    """While blinded, whatever the sleeper's answer could move has no value."""
    if not night.is_blinded:
        return night.measures
    return {
        name: value if name in _BLIND_SAFE else math.nan
        for name, value in night.measures.items()
        if not any(word in name for word in _RESPONSE_WORDS)
    }


def _write_tidy(path: Path, nights: Sequence[Night]) -> None:
    rows: list[tuple[Cell, ...]] = [
        ("participant", "night", "condition", "session", "measure", "value")
    ]
    for night in nights:
        who = night.identity
        measures = dict(_shown_measures(night))
        if not night.is_blinded:
            measures |= {
                f"n3_unstimulated_{why}_min": m for why, m in night.unstimulated_min.items()
            }
        for field, word in () if night.is_blinded else (("kind", "trial"), ("sound", "sound")):
            if len(groups := night.by(field)) > 1:
                measures |= {
                    f"{key}:{word}={name}": v
                    for name, own in groups.items()
                    for key, v in own.items()
                }
        about = who.participant, who.night, who.condition, name_of(night)
        rows += [(*about, *pair) for pair in measures.items()]
    write_text(path, "".join(map(table_row, rows)))


def report_night(
    folder: Path,
    expert: Hypnogram | None = None,
    study: Study | None = None,
    out: Path | None = None,
) -> Night:
    """Write report.html, .json, .tsv and its figures into `out`, or else into the session."""
    session = read_session(folder)
    out = out or folder
    night = measure_night(session, identify(session, study), expert or kept_hypnogram(folder))
    told: dict[str, Any] = {
        "verdict": words.verdict(night),
        "troubles": words.troubles(night),
        "methods": methods_of(session, night.identity.condition),
    }
    numbers = {
        **asdict(night.identity),
        **told,
        "stages_from": "hypnogram" if night.by_expert or session.about.get("hypnogram") else "live",
        "checks": {check.text: check.passed for check in words.checks(night)},
        "measures": _shown_measures(night),
        "on_less_off": {},
        "n3_unstimulated_min": {},
    }
    page = {**told, "night": night, "name": name_of(night), "log": words.log_rows(night)}
    if night.is_blinded:
        _render("blinded.html", out / "report.html", checks=words.checks(night), **page)
    else:
        numbers["on_less_off"] = {name: asdict(effect) for name, effect in night.effects.items()}
        numbers["n3_unstimulated_min"] = dict.fromkeys(words.REASONS, 0.0) | night.unstimulated_min
        numbers |= {"by_trial": night.by("kind"), "by_sound": night.by("sound")}
        with plots.style():
            images = plots.store(night_figures(night), out / "report-figures")
        _render(
            "night.html",
            out / "report.html",
            m=night.measures,
            numbers=numbers,
            images=images,
            stages=STAGES,
            reasons=words.REASONS,
            unheard=words.unheard(night),
            **page,
        )
    write_json(out / "report.json", numbers)
    _write_tidy(out / "report.tsv", [night])
    return night


def report_comparison(
    nights: Sequence[Night],
    out: Path,
    caveats: Sequence[str] = (),
    studies: Sequence[tuple[str, Study]] = (),
) -> comparison.Comparison:
    """Write comparison.html, .json, .tsv and its figures into `out`.

    Each of `studies` comes with the prefix of its participants' names.
    """
    result = comparison.compare(nights)
    flows = [
        (prefix.rstrip("/") or study.folder.resolve().name, flow_of(study, result.paired, prefix))
        for prefix, study in studies
    ]
    amended = [
        amendment_text(amendment, prefix)
        for prefix, study in studies
        for amendment in study.amendments()
    ]
    amended = list(dict.fromkeys(amended))  # copies of a study tell the same
    books = dict.fromkeys(caveat for _, flow in flows for caveat in flow.caveats)
    result.caveats.extend([*caveats, *books, *amended])
    groups = {"trial": result.by("kind"), "sound": result.by("sound")}
    methods = group_methods(result, amended)
    with plots.style():
        images = plots.store(group_figures(result), out / "comparison-figures")
    _render(
        "comparison.html",
        out / "comparison.html",
        result=result,
        flows=flows,
        measures=comparison,
        groups=groups,
        images=images,
        methods=methods,
        nights=[(n, name_of(n), words.verdict(n), words.troubles(n)) for n in nights],
    )
    numbers = {
        "flow": [{"study": name, **asdict(flow)} for name, flow in flows],
        "participants": result.values,
        "compared": result.paired,
        "stim_less_sham": {name: asdict(found) for name, found in result.differences.items()},
        "by_condition": {name: result.by_condition(name) for name in comparison.COMPARED},
        **{
            f"by_{field}": {
                name: {m: asdict(e) for m, e in own.items()} for name, own in group.items()
            }
            for field, group in groups.items()
        },
        "stages_from": {name_of(night): night.stage_source for night in nights},
        "caveats": result.caveats,
        "methods": methods,
    }
    write_json(out / "comparison.json", numbers)
    _write_tidy(out / "comparison.tsv", result.used)
    return result
