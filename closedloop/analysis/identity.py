"""Whose night a session is and, unless its study is still blinded, in which condition."""

from dataclasses import dataclass
from pathlib import Path

from closedloop.errors import UserError
from closedloop.formats.session.reader import Session
from closedloop.formats.study import Study

BLINDED = "blinded"


@dataclass(frozen=True)
class Identity:
    participant: str
    night: int | None
    condition: str


def identify(session: Session, study: Study | None = None) -> Identity:
    about = session.about
    participant, night = about.get("participant", ""), about.get("night")
    if "study" not in about or "condition" in about:
        return Identity(participant, night, about.get("condition", "unknown"))
    study = find_study(session, study)
    if study is None or not study.is_unblinded:
        return Identity(participant, night, BLINDED)
    return Identity(participant, night, study.allocation(participant, night or 0).condition)


def find_study(session: Session, named: Study | None = None) -> Study | None:
    """Take `named` if it is the session's. Else look around it, then where it was that night."""
    if "study" not in session.about:
        return None
    if named and named.id == session.about["study"]["id"]:
        return named
    for folder in (*session.folder.resolve().parents, Path(session.about["study"]["folder"])):
        try:
            if (study := Study(folder)).id == session.about["study"]["id"]:
                return study
        except (UserError, OSError):
            continue
    return None
