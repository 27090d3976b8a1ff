"""Put nights together for a comparison, as their studies' books say."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from closedloop.analysis.comparability import name_of
from closedloop.analysis.identity import find_study
from closedloop.analysis.night import Night
from closedloop.analysis.sessions import is_superseded
from closedloop.formats.study import Study


@dataclass(frozen=True)
class Pool:
    nights: list[Night]
    caveats: list[str]
    studies: list[tuple[str, Study]]
    """Those that are unblinded, each with the prefix of its participants' names."""


def pooled(measured: Sequence[tuple[Night, Study | None]]) -> Pool:
    """Each night comes with the study that it was named by, if any."""
    owned = [(night, find_study(night.session, named)) for night, named in measured]
    studies = {study.folder.resolve(): study for _, study in owned if study}
    prefixes = _prefixes([night for night, _ in owned], list(studies.values()))
    nights = []
    caveats = _copies(list(studies.values()))
    seen = set()
    for night, study in owned:
        who = night.identity
        prefix = prefixes[_study_id(night)]
        night = replace(
            night, prefix=prefix, identity=replace(who, participant=prefix + who.participant)
        )
        copies = [other for other in studies.values() if other.id == _study_id(night)]
        key = name_of(night), who, night.session.about["start_time"]
        if study and is_superseded(night.session, study):
            caveats.append(f"{name_of(night)} is left out: its night was run anew.")
        elif any(copy.exclusion(who.participant, who.night) for copy in copies):
            caveats.append(f"{name_of(night)} is left out: it is excluded.")
        elif study and key in seen:
            caveats.append(f"{night.session.folder} is left out: it is a copy.")
        else:
            nights.append(night)
            seen.add(key)
    unblinded = [(prefixes[study.id], study) for study in studies.values() if study.is_unblinded]
    return Pool(nights, caveats, unblinded)


def _copies(studies: Sequence[Study]) -> list[str]:
    firsts = {study.id: study for study in reversed(studies)}
    return [
        f"{study.folder} is a copy of the study {firsts[study.id].folder}, so they have the same "
        "participants. Each has its own books."
        for study in studies
        if study is not firsts[study.id]
    ]


def _study_id(night: Night) -> str:
    return str(night.session.about.get("study", {}).get("id", ""))


def _prefixes(nights: Sequence[Night], studies: Sequence[Study]) -> dict[str, str]:
    """Every study has a P01, so among several, a name begins with its study's folder."""
    ids = {_study_id(night) for night in nights}
    if len(ids) == 1:
        return dict.fromkeys(ids, "")
    names = {study.id: study.folder.resolve().name for study in studies}
    prefixes = {"": ""}
    for study_id in ids - {""}:
        name = names.get(study_id, "study")
        is_telling = list(names.values()).count(name) == 1 and study_id in names
        prefixes[study_id] = f"{name}/" if is_telling else f"{name}-{study_id}/"
    return prefixes
