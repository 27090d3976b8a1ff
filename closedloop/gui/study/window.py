"""What can be done with a study and its nights."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path

from PyQt5.QtCore import QTimer, pyqtSignal
from PyQt5.QtWidgets import (
    QDialog,
    QFileDialog,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from closedloop.errors import UserError
from closedloop.formats.hypnograms.kept import FILE_NAME
from closedloop.formats.study import Study
from closedloop.formats.study.decisions import Decision
from closedloop.formats.study.plan import plan_lines
from closedloop.gui import theme
from closedloop.gui.fields import typed_path
from closedloop.gui.study import jobs
from closedloop.gui.study.dialogs import Amend, AttachHypnogram, Exclude, NewStudy, Question
from closedloop.gui.study.table import NightTable
from closedloop.gui.theme import Banner, Text, button, row
from closedloop.gui.wording import for_window
from closedloop.live.study.planning import new_planned_study
from closedloop.owners import Values


class StudyWindow(QDialog):
    night_chosen = pyqtSignal(Path, str, int)
    study_changed = pyqtSignal()

    def __init__(
        self, parent: QWidget | None = None, set_up_now: Callable[[], Values] = dict
    ) -> None:
        """`set_up_now` gives the settings that a plan is made of, unless others are chosen."""
        super().__init__(parent)
        self.setWindowTitle("closedloop: study")
        self.resize(1040, 600)
        self.study: Study | None = None
        self._pool = ThreadPoolExecutor(1)
        self._job: Future[jobs.Outcome] | None = None
        self.title = Text("Make a new study, or open one.", 17)
        self.title.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Preferred)
        self.banner = Banner()
        self.said = Text(colour=theme.DIM, wrap=True)
        self.plan = Text(size=12, colour=theme.DIM, wrap=True)
        self.table = NightTable()
        self.table.itemSelectionChanged.connect(self._enable)
        self._make_questions(set_up_now)
        self.new = button("New study…", self.making.show)
        self.browse = button("Open a study…", self._browse)
        self.set_up = button("Set up this night", self._set_up)
        self.report = button("Its report", self._report)
        self.attach = button("Attach a hypnogram…", self._ask_to_attach)
        self.detach = button("Detach it", self._detach)
        self.exclude = button("Exclude…", self._ask_to_exclude)
        self.amend = button("Amend the plan…", self._ask_to_amend)
        self.unblind = button("Unblind…", self._ask_to_unblind)
        self.compare = button("Open the comparison", lambda: self._begin(jobs.compare))
        for_night = self.set_up, self.report, self.attach, self.detach, self.exclude
        actions = row(*for_night, Text(), self.unblind, self.compare, stretch=len(for_night))
        layout = QVBoxLayout(self)
        layout.addWidget(row(self.title, self.new, self.browse))
        for part in (row(self.plan, self.amend), self.banner, self.table, self.said, actions):
            layout.addWidget(part)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._check_job)
        self._enable()

    def _make_questions(self, set_up_now: Callable[[], Values]) -> None:
        self.making = NewStudy(self, set_up_now)
        self.making.accepted.connect(self._make)
        self.attaching = AttachHypnogram(self)
        self.attaching.accepted.connect(self._attach)
        self.amending = Amend(self, set_up_now)
        self.amending.accepted.connect(self._amend)
        self.excluding = Exclude(self)
        self.excluding.accepted.connect(self._exclude)
        self.unblinding = Question(self, "Unblind the study", "Unblind for good")
        self.unblinding.finish_form()
        self.unblinding.accepted.connect(lambda: self._begin(jobs.unblind))

    def open_study(self, folder: Path) -> None:
        self._open(lambda: Study(folder))

    def _make(self) -> None:
        asked = self.making
        folder = typed_path(asked.folder) or Path("study")
        counts = asked.participants.value(), None, asked.nights_each.value()
        if self._open(lambda: new_planned_study(folder, *counts, asked.plan.stated())):
            self.said.say(f"Back up {folder} now: the allocation is nowhere else.", theme.WARN)
            self.study_changed.emit()

    def _browse(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "A study's folder"):
            self.open_study(Path(name))

    def _open(self, make: Callable[[], Study]) -> bool:
        try:
            self._fill(study := make())
        except (UserError, OSError) as error:
            self.banner.tell(for_window(str(error)))
            return False
        self.banner.tell("")
        self.said.say("")
        to_do = [
            i
            for i, night in enumerate(study.every_night)
            if study.state(*night) in ("new", "interrupted") and not study.exclusion(*night)
        ]
        self.table.selectRow(to_do[0] if to_do else 0)
        (self.set_up if to_do else self.report).setFocus()
        return True

    def _fill(self, study: Study) -> None:
        plan = study.plan()
        self.table.fill(study)
        self.study = study
        self.amending.plan.old = plan
        run = len(study.nights_run)
        state = "unblinded" if study.is_unblinded else "blinded"
        self.title.say(
            f"{study.folder.resolve().name}: {run} of {len(study.every_night)} nights run, {state}"
        )
        if plan:
            self.plan.say(f"The plan: {'; '.join(plan_lines(plan))}.", theme.DIM)
        else:
            self.plan.say("This study has no plan, so its nights may differ.", theme.WARN)
        self._enable()

    def _parts(self) -> list[Path]:
        night = self.table.night
        return self.study.folders(*night) if self.study and night else []

    def _enable(self) -> None:
        is_idle = self._job is None
        study = self.study if is_idle else None
        night = self.table.night
        self.exclude.setText("Include…" if self._exclusion() else "Exclude…")
        for action, is_possible in (
            (self.new, is_idle),
            (self.browse, is_idle),
            (self.set_up, study and night),
            (self.exclude, study and night),
            (self.amend, study),
            (self.detach, study and any((part / FILE_NAME).exists() for part in self._parts())),
            (self.report, study and self._parts()),
            (self.attach, study and self._parts()),
            (self.unblind, study and not study.is_unblinded),
            (self.compare, study and study.is_unblinded),
        ):
            action.setEnabled(bool(is_possible))

    def _set_up(self) -> None:
        if self.study and self.table.night:
            self.night_chosen.emit(self.study.folder, *self.table.night)
            self.hide()

    def _report(self) -> None:
        self._begin(partial(jobs.report, parts=self._parts()))

    def _which(self) -> str:
        return "{}, night {}".format(*self.table.night or ("", ""))

    def _ask_to_attach(self) -> None:
        self.attaching.ask(f"{self._which()} ({self._parts()[0].resolve()})")

    def _detach(self) -> None:
        self._begin(partial(jobs.detach, parts=self._parts()))

    def _exclusion(self) -> Decision | None:
        night = self.table.night
        return self.study.exclusion(*night) if self.study and night else None

    def _ask_to_exclude(self) -> None:
        found = self._exclusion()
        self.excluding.whole.setChecked(bool(found and found.night is None))
        self.excluding.whole.setEnabled(not found)
        fate = "will go back into" if found else "will be left out of"
        self.excluding.ask(f"{self._which()}, {fate} the comparison.")

    def _exclude(self) -> None:
        if night := self.table.night:
            number = None if self.excluding.whole.isChecked() else night[1]
            asked = night[0], number, self.excluding.reason.text(), bool(self._exclusion())
            self._begin(lambda study: (study.exclude(*asked), None))

    def _ask_to_amend(self) -> None:
        self.amending.ask("Later nights run by the new plan. The Methods will tell of the change.")

    def _amend(self) -> None:
        try:
            stated = self.amending.plan.stated()
        except (UserError, OSError) as error:
            self.banner.tell(str(error))
            return
        self._begin(partial(jobs.amend, stated=stated, reason=self.amending.reason.text()))

    def _attach(self) -> None:
        parts = self._parts()
        try:
            answers = self.attaching.answers()
        except UserError as error:
            self.banner.tell(str(error))
            return
        self._begin(lambda study: jobs.attach(study, parts, *answers))

    def _ask_to_unblind(self) -> None:
        left = self.study.nights_left if self.study else 0
        warning = f"{left} night(s) are still to run, and would not be blind. " if left else ""
        self.unblinding.words.say(f"{warning}Unblinding is logged, and can't be undone.")
        self.unblinding.show()

    def _begin(self, job: Callable[[Study], jobs.Outcome]) -> None:
        if self.study:
            self._job = self._pool.submit(job, self.study)
            self.banner.tell("")
            self.said.say("Working. A whole night takes some seconds…", theme.DIM)
            self._enable()
            self._timer.start(100)

    def _check_job(self) -> None:
        job = self._job
        if job is None or self.study is None or not job.done():
            return
        self._timer.stop()
        self._job = None
        self.said.say("")
        try:
            self._fill(self.study)
            words, page = job.result()
        except Exception as error:
            self.banner.tell(for_window(str(error)))
            self._enable()
            return
        self.said.say(for_window(words))
        self.study_changed.emit()
        if page:
            theme.open_outside(page)
