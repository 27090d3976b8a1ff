"""Find a folder's recordings, and for each its hypnogram and its subject."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from closedloop.errors import UserError
from closedloop.formats.hypnograms.hypnogram import EDF_SUFFIXES
from closedloop.formats.recordings.choose import RECORDING_SUFFIXES
from closedloop.formats.recordings.subjects import SLEEP_EDF, subject_of

_TEXT_SUFFIXES = (".tsv", ".csv", ".txt", ".xml", ".hyp", ".annot", ".eannot", ".rml")
_MARK = (
    r"hypnogram|hypno|hyp|stages?|staging|scoring|sleepscoring|annotations?|events|nsrr|profusion"
)
_HYPNOGRAM_TAIL = re.compile(rf"(\.edf|\.bdf|\.rec)?([-_. ]({_MARK}))*$")
_RECORDING_TAIL = re.compile(r"[-_. ](psg|eeg)$")


@dataclass(frozen=True)
class Pair:
    recording: Path
    hypnograms: tuple[Path, ...]
    subject: str
    name: str
    """Unique in the data set."""


def find_pairs(folder: Path, subject_pattern: str | None = None) -> list[Pair]:
    """Search the folder and those within it. A hypnogram beside its recording comes first."""
    if not folder.is_dir():
        raise UserError(f"There is no folder {folder}.")
    recordings, hypnograms = _sorted_out(folder)
    if not recordings:
        raise UserError(f"{folder} holds no recordings ({', '.join(RECORDING_SUFFIXES)}).")
    stems = [path.stem.lower() for path in recordings]
    pairs = []
    for path in recordings:
        found = hypnograms[_key(path.stem.lower())]
        beside = [other for other in found if other.parent == path.parent]
        name = path.stem
        if stems.count(path.stem.lower()) > 1:
            name, found = "_".join(path.relative_to(folder).parts), beside
        pairs.append(Pair(path, tuple(beside or found), subject_of(name, subject_pattern), name))
    return pairs


def skipped_files(folder: Path, pairs: list[Pair]) -> list[Path]:
    """Return the files that are neither a recording, nor part of one, nor its hypnogram."""
    used = {path for pair in pairs for path in (pair.recording, *pair.hypnograms)}
    used |= {path.with_suffix(suffix) for path in used for suffix in (".eeg", ".vmrk", ".json")}
    return [path for path in sorted(folder.rglob("[!.]*")) if path.is_file() and path not in used]


def hypnogram_in(folder: Path, recording: Path) -> Path:
    """Return the folder's hypnogram for a recording or, with none, the name that it should have."""
    found = _sorted_out(folder)[1][_key(recording.stem.lower())]
    if len(found) > 1:
        raise UserError(f"Several hypnograms fit {recording.name}: {', '.join(map(str, found))}.")
    return found[0] if found else folder / f"{recording.stem}.hypnogram.tsv"


def _sorted_out(folder: Path) -> tuple[list[Path], dict[str, list[Path]]]:
    recordings, hypnograms = [], defaultdict(list)
    for path in sorted(folder.rglob("[!.]*.*")):
        stem, suffix = path.stem.lower(), path.suffix.lower()
        bare = _HYPNOGRAM_TAIL.sub("", stem)
        if suffix in _TEXT_SUFFIXES or (suffix in EDF_SUFFIXES and bare != stem):
            hypnograms[_key(bare)].append(path)
        elif suffix in RECORDING_SUFFIXES:
            recordings.append(path)
    return recordings, hypnograms


def _key(stem: str) -> str:
    bare = _RECORDING_TAIL.sub("", stem)
    return bare[:7] if len(bare) == 8 and SLEEP_EDF.match(bare) else bare
