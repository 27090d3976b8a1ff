"""A blinded crossover study: its folder, and what its log says of each night."""

import json
import re
import secrets
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock

from closedloop.errors import UserError
from closedloop.formats.atomic import write_json
from closedloop.formats.study.allocation import Allocation, sealed_allocation, unsealed
from closedloop.formats.study.decisions import DECISIONS, Decision, checked_reason, decisions_in
from closedloop.formats.study.log import Entry, Log
from closedloop.formats.study.plan import Amendment, StudyPlan, keep_plan, read_plan
from closedloop.formats.tables import table_row

FORMAT_VERSION = 3
MAX_NIGHTS_EACH = 30
MAX_PARTICIPANTS = 999
DONE = ("finished", "stopped")
_OWN_NAMES = ("study.json", "allocation.sealed", "plan-1")
_ATTEMPTS = ("started", "repeated")
_STARTS = (*_ATTEMPTS, "resumed")
_LOOK_PATIENCE_S = 0.02  # another window may be looking too
_CLAIM_PATIENCE_S = 1.0


def new_study(
    folder: Path,
    participants: int,
    seed: int | None = None,
    nights_each: int = 1,
    plan: StudyPlan | None = None,
    check: Callable[[StudyPlan], object] = lambda plan: None,
) -> "Study":
    """`check` is shown the plan with its copies, before the study is made."""
    if not 1 <= nights_each <= MAX_NIGHTS_EACH:
        raise UserError(
            f"Nights in each condition must be 1 to {MAX_NIGHTS_EACH}, not {nights_each}."
        )
    if not 1 <= participants <= MAX_PARTICIPANTS:
        raise UserError(f"--participants must be from 1 to {MAX_PARTICIPANTS}, not {participants}.")
    if folder.is_file() or any((folder / name).exists() for name in _OWN_NAMES):
        raise UserError(f"{folder} exists, and a study is never overwritten. Choose another --out.")
    names = [f"P{number:02}" for number in range(1, participants + 1)]
    about = {
        "format_version": FORMAT_VERSION,
        "id": secrets.token_hex(4),
        "participants": names,
        "nights": 2 * nights_each,
        "plan": 1 if plan else 0,
    }
    folder.mkdir(parents=True, exist_ok=True)
    if plan:
        keep_plan(plan, folder / "plan-1", check)
    (folder / "allocation.sealed").write_bytes(sealed_allocation(names, nights_each, seed))
    Log(folder).begin()
    write_json(folder / "study.json", about)
    return Study(folder)


class Study:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._log = Log(folder)
        try:
            about = self._about()
            if about["format_version"] > FORMAT_VERSION:
                raise UserError(f"{folder} was written by a later version of closedloop. Upgrade.")
            self.id: str = about["id"]
            self.participants: list[str] = about["participants"]
            self.nights = range(1, about.get("nights", 2) + 1)
            self._rows = unsealed((folder / "allocation.sealed").read_bytes())
        except UserError:
            raise
        except (FileNotFoundError, NotADirectoryError) as error:
            raise UserError(f"{folder} is not a study: {error.filename} is missing.") from None
        except (ValueError, KeyError, TypeError, zlib.error) as error:
            raise UserError(f"The study in {folder} is damaged: {error!r}") from None

    def name_of(self, participant: str) -> str:
        """`p1` and `1` also find P01."""
        number = re.fullmatch(r"p?(\d{1,4})", participant.strip().lower(), re.ASCII)
        name = f"P{int(number[1]):02}" if number else participant
        if name not in self.participants:
            raise UserError(
                f'This study has no participant "{participant}": they are P01 to '
                f"{self.participants[-1]}."
            )
        return name

    def allocation(self, participant: str, night: int) -> Allocation:
        name = self.name_of(participant)
        if night not in self.nights:
            raise UserError(f"This study's nights are 1 to {self.nights[-1]}, not {night}.")
        return next(row for row in self._rows if (row.participant, row.night) == (name, night))

    def history(self, participant: str = "", night: int | None = None) -> list[Entry]:
        """Return the log's rows for a night, a participant, or else the study itself."""
        wanted = participant, str(night or "")
        return [row for row in self._log.entries() if (row["participant"], row["night"]) == wanted]

    def state(self, participant: str, night: int) -> str:
        """Return `new`, `running`, `done` or `interrupted`."""
        rows = self.history(participant, night)
        statuses = [row["status"] for row in rows if row["status"] not in DECISIONS]
        if not statuses:
            return "new"
        if statuses[-1] in DONE:
            return "done"
        is_running = statuses[-1] in _STARTS and self._is_claimed(participant, night)
        return "running" if is_running else "interrupted"

    def attempts(self, participant: str, night: int) -> list[Entry]:
        """Return the row that began each."""
        return [row for row in self.history(participant, night) if row["status"] in _ATTEMPTS]

    def last_night_of(self, participant: str) -> int | None:
        rows = [row for row in self._log.entries() if row["participant"] == participant]
        return next((int(r["night"]) for r in reversed(rows) if r["status"] in _ATTEMPTS), None)

    def folders(self, participant: str, night: int) -> list[Path]:
        """Return the session folders of the night's latest attempt: several if it was resumed."""
        folders: list[Path] = []
        for row in self.history(participant, night):
            if row["status"] in _ATTEMPTS:
                folders.clear()
            if row["status"] in _STARTS:
                folders.append(self.folder / row["folder"])
        return folders

    def all_folders(self) -> list[Path]:
        """Return the session folders of every attempt."""
        names = [row["folder"] for row in self._log.entries() if row["folder"]]
        return list(dict.fromkeys(self.folder / name for name in names))

    @property
    def every_night(self) -> list[tuple[str, int]]:
        return [(name, night) for name in self.participants for night in self.nights]

    @property
    def nights_run(self) -> list[tuple[str, int]]:
        return [night for night in self.every_night if self.state(*night) != "new"]

    @property
    def nights_left(self) -> int:
        return sum(self.state(*n) != "done" and not self.exclusion(*n) for n in self.every_night)

    def log(self, status: str, night: Allocation | None = None, folder: Path | None = None) -> None:
        where = folder and folder.resolve()
        if where and where.is_relative_to(self.folder.resolve()):
            where = where.relative_to(self.folder.resolve())  # so that the two can move together
        self._log.add(
            participant=night.participant if night else None,
            night=night.night if night else None,
            status=status,
            folder=where.as_posix() if where else None,
        )

    def decisions(self) -> list[Decision]:
        return decisions_in(self._log.entries())

    def exclusion(self, participant: str, night: int | None = None) -> Decision | None:
        """A night is out with its participant."""
        own = {d.night: d for d in self.decisions() if d.participant == participant}
        found = (own.get(None), own.get(night))
        return next((d for d in found if d and d.excludes_now), None)

    def exclude(self, participant: str, night: int | None, reason: str, undo: bool = False) -> str:
        """Leave a night, or else a whole participant, out of the comparison. Say what was done."""
        name = self.name_of(participant)
        if night is not None:
            self.allocation(name, night)  # which refuses a night that the study lacks
        which = f"{name}, night {night}," if night else name
        found = self.exclusion(name, night)
        if found and found.night != night:
            raise UserError(f"{name} is excluded as a participant, with every night.")
        if bool(found) != undo:
            raise UserError(f"{which} is {'not' if undo else 'already'} excluded.")
        status = "included" if undo else "excluded"
        reason = checked_reason(reason)
        self._write_about()
        self._log.add(participant=name, night=night, status=status, reason=reason)
        return f"{which} is {status}."

    def plan(self, number: int | None = None) -> StudyPlan | None:
        """Return the plan in force, or an earlier version of it."""
        return read_plan(self.plan_folder(number))[0] if self.plan_number else None

    def plan_folder(self, number: int | None = None) -> Path:
        return self.folder / f"plan-{number or self.plan_number}"

    def plans(self) -> list[StudyPlan]:
        return [read_plan(self.plan_folder(n))[0] for n in range(1, self.plan_number + 1)]

    def amendments(self) -> list[Amendment]:
        return [plan.amendment for plan in self.plans() if plan.amendment]

    def amend(self, plan: StudyPlan, check: Callable[[StudyPlan], object]) -> None:
        """Earlier versions stay, for the nights that ran under them."""
        number = self.plan_number + 1
        shutil.rmtree(self.plan_folder(number), ignore_errors=True)  # of an amendment that crashed
        keep_plan(plan, self.plan_folder(number), check)
        self._write_about(plan=number)
        self._log.add(status="amended", reason=plan.amendment.reason if plan.amendment else None)

    @property
    def plan_number(self) -> int:
        """0 if the study has no plan."""
        return int(self._about().get("plan", 0))

    def _about(self) -> dict[str, Any]:
        return dict(json.loads((self.folder / "study.json").read_text(encoding="utf-8-sig")))

    def _write_about(self, **news: int) -> None:
        """An older version would overlook a plan or an exclusion, so it must refuse the study."""
        about = self._about() | {"format_version": FORMAT_VERSION, **news}
        write_json(self.folder / "study.json", about)

    @contextmanager
    def claim(self, night: Allocation) -> Iterator[None]:
        """Keep any other process from running this night. A crash frees the claim."""
        lock = self._lock(night.participant, night.night)
        try:
            lock.acquire(timeout=_CLAIM_PATIENCE_S)
        except filelock.Timeout:
            raise UserError(f"{night.participant}, night {night.night}, is running now.") from None
        try:
            yield
        finally:
            lock.release()

    def _lock(self, participant: str, night: int) -> filelock.BaseFileLock:
        return filelock.FileLock(self.folder / f".{participant}-{night}.lock")

    def _is_claimed(self, participant: str, night: int) -> bool:
        lock = self._lock(participant, night)
        try:
            if Path(lock.lock_file).exists():
                lock.acquire(timeout=_LOOK_PATIENCE_S, poll_interval=_LOOK_PATIENCE_S / 4)
                lock.release()
        except filelock.Timeout:
            return True
        except OSError:
            return False  # no night runs in a folder that can't be written
        return False

    @property
    def is_unblinded(self) -> bool:
        return any(row["status"] == "unblinded" for row in self.history())

    def unblind(self) -> list[Allocation]:
        """Record that the allocation was revealed, then write it out and return it."""
        self.log("unblinded")
        rows = [table_row((r.participant, r.night, r.code, r.condition)) for r in self._rows]
        header = table_row(("participant", "night", "code", "condition"))
        (self.folder / "allocation.tsv").write_text(header + "".join(rows), encoding="utf-8")
        return list(self._rows)
