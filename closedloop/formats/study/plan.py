"""One version of a study's plan: a folder with its settings, and copies of the files they name."""

import json
import os
import re
import shutil
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from closedloop.config import changed, read_values, save_settings, stored_settings
from closedloop.errors import UserError
from closedloop.formats.atomic import replacing, write_json
from closedloop.formats.patterns import telling_parts
from closedloop.formats.study.files import differences, digest_of, files_of, renamed, value_text
from closedloop.owners import (
    BIAS,
    BIAS_MODEL,
    DEFAULTS,
    LEVEL,
    PLAN,
    TUNED,
    Values,
    only,
    values_of,
)
from closedloop.settings import Settings

KEPT = PLAN | TUNED | {LEVEL}
"""Of a participant's settings, a plan has those that a newcomer starts with."""
_HEADING = (
    "A study's plan. It is checked before each night, so do not edit it here:",
    "change a copy, and give that to `closedloop study amend`.",
)


@dataclass(frozen=True)
class Amendment:
    plan: int
    """The number of the version that it made."""
    time: str
    reason: str
    changes: Sequence[str]
    nights_run: int
    was_unblinded: bool


@dataclass(frozen=True, kw_only=True)
class StudyPlan:
    values: Values
    fixed: Sequence[str]
    """The tunable settings that are the same for everyone."""
    stager_sha256: str | None
    card: str
    """The sound card that the starting level was chosen for, if one was named."""
    has_triggers: bool
    amendment: Amendment | None = None

    @property
    def untunable(self) -> set[str]:
        return {*self.fixed, BIAS_MODEL} if BIAS in self.fixed else {*self.fixed}

    @property
    def binding(self) -> Values:
        """What no night may depart from."""
        return only(self.values, PLAN | self.untunable)


def keep_plan(plan: StudyPlan, folder: Path, check: Callable[[StudyPlan], object]) -> None:
    """Write the folder whole or not at all. `check` is shown the plan with its copies."""
    values = renamed(plan.values, os.path.abspath)
    copies = {source: _copy_name(own) for source, own in telling_parts(files_of(values)).items()}
    stored = replace(plan, values=renamed(values, copies.__getitem__))
    with replacing(folder) as part:
        for source, copy in copies.items():
            (part / copy).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, part / copy)
        stated = {LEVEL, BIAS_MODEL, *plan.binding}
        save_settings(changed(Settings(), stored.values), part / "plan.toml", _HEADING, keys=stated)
        digests = {name: digest_of(part / name) for name in copies.values()}
        write_json(part / "plan.json", {**asdict(stored), "sha256": digests})
        check(read_plan(part)[0])


def _copy_name(parts: Sequence[str]) -> str:
    """A drive's name, or a character that Windows forbids, would tie the study to one system."""
    return "/".join(("files", *(re.sub(r'[\\/:*?"<>|]', "_", part) for part in parts)))


def read_plan(folder: Path) -> tuple[StudyPlan, dict[str, str]]:
    """Also return the SHA-256 that each of its files had."""
    try:
        stored = json.loads((folder / "plan.json").read_text(encoding="utf-8-sig"))
        digests = dict(stored.pop("sha256"))
        amendment = stored["amendment"] and Amendment(**stored["amendment"])
        # A setting that is newer than the plan takes its default.
        values = values_of(stored_settings(stored["values"]), KEPT)
        values = renamed(values, lambda name: str(folder.resolve() / name), expand=False)
        return StudyPlan(**stored | {"values": values, "amendment": amendment}), digests
    except FileNotFoundError as error:
        raise UserError(f"The study's plan is missing: {error.filename}. Put it back.") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise UserError(f"The plan in {folder} is damaged: {error!r}") from None


def check_files(folder: Path) -> list[str]:
    """Name each of the plan's files that is missing, or is not what was kept."""
    plan, digests = read_plan(folder)
    altered = [name for name, digest in digests.items() if digest_of(folder / name) != digest]
    try:
        stated = read_values(folder / "plan.toml")
        written = values_of(stored_settings(stated), {*stated, *plan.binding})
        is_edited = not altered and bool(differences(plan.values, written))
    except (UserError, OSError):
        is_edited = True
    return [*altered, "plan.toml"] if is_edited else altered


def plan_lines(plan: StudyPlan) -> list[str]:
    """Tell what is not the default, and what is left to each participant."""
    own = {key: v for key, v in plan.binding.items() if v != DEFAULTS[key] or key in plan.fixed}
    lines = [f"{key} = {value_text(key, value)}" for key, value in own.items()]
    lines.append("all else as by default" if own else "every setting at its default")
    lines.append(f"a participant's level starts at {plan.values[LEVEL]:g} dB")
    if plan.fixed:
        lines.append(f"not to be tuned: {', '.join(plan.fixed)}")
    return lines
