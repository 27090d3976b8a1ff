"""Write a night's report, and a comparison of several."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from closedloop.analysis import comparison, extra
from closedloop.analysis.books import flow_of
from closedloop.analysis.comparability import name_of
from closedloop.analysis.estimate import Estimate
from closedloop.analysis.group.headline import headline_of, links_of, order_of
from closedloop.analysis.group.outcomes import Outcomes
from closedloop.analysis.identity import BLINDED, identify
from closedloop.analysis.night import GROUPED_BY, Night, measure_night
from closedloop.analysis.report import group_words, plots, tables, tidy, words
from closedloop.analysis.report.figures import night_figures
from closedloop.analysis.report.group_figures import group_figures, outcome_figure
from closedloop.analysis.report.group_methods import group_methods
from closedloop.analysis.report.methods import amendment_text, methods_of
from closedloop.analysis.response.cache import Cache
from closedloop.formats.atomic import write_json, write_text
from closedloop.formats.hypnograms.hypnogram import Hypnogram
from closedloop.formats.hypnograms.kept import kept_hypnogram
from closedloop.formats.session.reader import read_session
from closedloop.formats.study import Study
from closedloop.measures import label_of
from closedloop.stages import STAGES
from closedloop.times import elapsed_text

_NIGHTS_FILES = ("report.html", "report.json", "report.tsv", "report-targets.tsv", "report-figures")


@dataclass(frozen=True)
class Written:
    """When each of a night's files was written, so that one that has been touched is seen."""

    times: str

    @classmethod
    def of(cls, out: Path) -> "Written":
        paths = [out / name for name in _NIGHTS_FILES]
        return cls(str([path.stat().st_mtime_ns for path in paths if path.exists()]))


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("closedloop.analysis.report", "templates")
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    pages.filters |= {"number": words.number, "clock": elapsed_text, "label": label_of}
    return pages


def _render(template: str, path: Path, **values: Any) -> None:
    values["lacking"] = "" if extra.is_there() else extra.WOULD_ADD
    write_text(path, _templates().get_template(template).render(**values))


def report_night(
    folder: Path,
    expert: Hypnogram | None = None,
    study: Study | None = None,
    out: Path | None = None,
    if_changed: bool = False,
) -> Night:
    """Write report.html, .json, .tsv and its figures into `out`, or else into the session."""
    session = read_session(folder)
    out = out or folder
    identity = identify(session, study)
    kept = Cache() if identity.condition == BLINDED else Cache.of(session, out)
    night = measure_night(session, identity, expert or kept_hypnogram(folder), kept)
    stages = night.codes.tobytes(), night.target_stages.tobytes(), night.stage_source
    said = night.expert and (night.expert.alignment, night.expert.warnings)
    inputs = identity, name_of(night), stages, said, extra.is_there()
    if not if_changed or kept.read(Written, *inputs) != Written.of(out):
        _write_night(night, out)
        kept.write(Written.of(out), *inputs)
    return night


def _write_night(night: Night, out: Path) -> None:
    session = night.session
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
        "measures": tidy.shown_measures(night),
        "on_less_off": {},
        "n3_unstimulated_min": {},
    }
    page = {**told, "night": night, "name": name_of(night), "log": words.log_rows(night)}
    if night.is_blinded:
        _render("blinded.html", out / "report.html", checks=words.checks(night), **page)
    else:
        numbers["on_less_off"] = _plain(night.effects)
        numbers["n3_unstimulated_min"] = dict.fromkeys(words.REASONS, 0.0) | night.unstimulated_min
        numbers |= {f"by_{word}": groups for word, groups in night.groups.items()}
        numbers["by_channel"] = night.by_channel
        with plots.style():
            images = plots.store(night_figures(night), out / "report-figures")
        _render(
            "night.html",
            out / "report.html",
            m=night.measures,
            tables=tables.night_tables(night),
            images=images,
            stages=STAGES,
            reasons=words.REASONS,
            unheard=words.unheard(night),
            controls=night.responses.controls,
            **page,
        )
        tidy.write_targets(out / "report-targets.tsv", [night])
    write_json(out / "report.json", numbers)
    tidy.write_measures(out / "report.tsv", [night])


def report_comparison(
    nights: Sequence[Night],
    out: Path,
    caveats: Sequence[str] = (),
    studies: Sequence[tuple[str, Study]] = (),
    outcomes: Outcomes | None = None,
) -> comparison.Comparison:
    """Write comparison.html, .json, .tsv and its figures into `out`.

    Each of `studies` comes with the prefix of its participants' names.
    """
    result = comparison.compare(nights, outcomes)
    headline = headline_of(result, [study for _, study in studies])
    order = order_of(result, headline.each)
    links = links_of(result, headline)
    responding = result.paired or [*result.in_stim("on_less_off_evoked_uv")]
    analysed = [*headline.each] if headline.is_primary else responding
    flows = [
        (prefix.rstrip("/") or study.folder.resolve().name, flow_of(study, analysed, prefix))
        for prefix, study in studies
    ]
    amended = [
        amendment_text(amendment, prefix)
        for prefix, study in studies
        for amendment in study.amendments()
    ]
    amended = list(dict.fromkeys(amended))  # copies of a study tell the same
    books = dict.fromkeys(caveat for _, flow in flows for caveat in flow.caveats)
    result.caveats[:0] = group_words.doubts(result, headline, order)
    result.caveats.extend([*caveats, *books, *amended])
    answer = group_words.answer(result, headline)
    methods = group_methods(result, amended, headline)
    with plots.style():
        figures = group_figures(result) | {"outcomes": outcome_figure(links)}
        images = plots.store(figures, out / "comparison-figures")
    _render(
        "comparison.html",
        out / "comparison.html",
        result=result,
        headline=headline,
        answer=answer,
        order=group_words.order_text(order),
        cluster_note=group_words.cluster_note(result),
        flows=flows,
        tables=tables.comparison_tables(result),
        images=images,
        methods=methods,
        nights=[(n, name_of(n), words.verdict(n), words.troubles(n)) for n in nights],
    )
    named = {"measure": headline.measure, "trials": headline.trials}
    numbers = {
        "answer": " ".join(answer),
        "primary": named | asdict(headline.estimate) if headline.is_primary else None,
        "flow": [{"study": name, **asdict(flow)} for name, flow in flows],
        **_group_numbers(result),
        "order": asdict(order),
        "outcomes": list(map(asdict, links)),
        "stages_from": {name_of(night): night.stage_source for night in nights},
        "caveats": result.caveats,
        "methods": methods,
    }
    write_json(out / "comparison.json", numbers)
    tidy.write_measures(out / "comparison.tsv", result.used)
    tidy.write_targets(out / "comparison-targets.tsv", result.used)
    return result


def _group_numbers(result: comparison.Comparison) -> dict[str, Any]:
    groups = {word: result.by(field) for word, field in GROUPED_BY.items()}
    groups["channel"] = result.by_channel
    in_stim = result.contrasts(less_sham=False)
    return {
        "participants": result.values,
        "compared": result.paired,
        "stim_less_sham": _plain(result.differences),
        "by_condition": {name: result.by_condition(name) for name in result.differences},
        **{
            f"by_{word}": {name: _plain(own) for name, own in group.items()}
            for word, group in groups.items()
        },
        "contrasts": [
            {"trials": kinds, "stim_less_sham": _plain(own), "in_stim": _plain(in_stim[kinds])}
            for kinds, own in result.contrasts(less_sham=True).items()
        ],
        "clusters": {
            test: [cluster.numbers() for cluster in clusters]
            for test, clusters in result.clusters.items()
        },
    }


def _plain(estimates: dict[str, Estimate]) -> dict[str, dict[str, float]]:
    return {name: asdict(found) for name, found in estimates.items()}
