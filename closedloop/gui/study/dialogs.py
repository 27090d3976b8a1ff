"""What the study's window asks."""

from collections.abc import Callable
from pathlib import Path

from PyQt5.QtCore import Qt
from PyQt5.QtGui import QShowEvent
from PyQt5.QtWidgets import (
    QCheckBox,
    QDialog,
    QFileDialog,
    QFormLayout,
    QLineEdit,
    QSpinBox,
    QVBoxLayout,
    QWidget,
)

from closedloop.config import Stated, changed
from closedloop.errors import UserError
from closedloop.formats.study import MAX_NIGHTS_EACH, MAX_PARTICIPANTS
from closedloop.gui.fields import Choice, typed_path
from closedloop.gui.theme import DIM, WARN, Text, button, row
from closedloop.gui.wording import protocol_line
from closedloop.live.setup.recipe import presets
from closedloop.owners import RIG, Values, only
from closedloop.settings import Settings


class Question(QDialog):
    """It never blocks: connect to `accepted`."""

    def __init__(self, parent: QWidget, title: str, yes: str) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setMinimumWidth(560)
        self.setModal(True)
        self.form = QFormLayout(self)
        self.words = Text(colour=WARN, wrap=True)
        self.no = button("Cancel", self.reject)
        self.yes = button(yes, self.accept)

    def finish_form(self) -> None:
        self.form.addRow(self.words)
        self.form.addRow(row(Text(), self.no, self.yes))


class Reason(Question):
    """It can't be accepted without a reason, and never offers the last one."""

    def __init__(self, parent: QWidget, title: str, yes: str) -> None:
        super().__init__(parent, title, yes)
        self.reason = QLineEdit()
        self.reason.setPlaceholderText("it is logged, and the comparison tells it")
        self.reason.textChanged.connect(lambda text: self.yes.setEnabled(bool(text.strip())))
        self.yes.setEnabled(False)

    def finish_form(self) -> None:
        self.form.addRow("Reason", self.reason)
        super().finish_form()

    def ask(self, words: str) -> None:
        self.reason.clear()
        self.words.say(words)
        self.show()


class PlanField(QWidget):
    """The protocol that is set up, a preset, or a config."""

    def __init__(self, set_up_now: Callable[[], Values]) -> None:
        super().__init__()
        self._set_up_now = set_up_now
        self.choice = Choice("as it is set up now")
        self.choice.offer(list(presets()))
        self.line = Text(size=12, colour=DIM, wrap=True)
        self.line.setMinimumHeight(3 * self.line.fontMetrics().height())
        self.line.setAlignment(Qt.AlignmentFlag.AlignTop)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(row(self.choice, button("A config…", self._browse)))
        layout.addWidget(self.line)
        self.choice.currentTextChanged.connect(self._describe)

    def stated(self) -> Stated:
        chosen = self.choice.value
        if chosen in presets():
            return Stated(presets()[chosen].values | only(self._set_up_now(), RIG))
        return Stated.read(chosen) if chosen else Stated(self._set_up_now())

    def showEvent(self, event: QShowEvent | None) -> None:
        self._describe()

    def _describe(self) -> None:
        try:
            settings = changed(Settings(), self.stated().values)
        except (UserError, OSError) as error:
            self.line.say(str(error))
        else:
            self.line.say(
                f"{protocol_line(settings)} The detector is {settings.detector.kind}, and levels "
                f"start at {settings.stimulus.level_db:g} dB."
            )

    def _browse(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "A config", "", "Configs (*.toml)")[0]:
            self.choice.choose(name)


class Amend(Reason):
    def __init__(self, parent: QWidget, set_up_now: Callable[[], Values]) -> None:
        super().__init__(parent, "Amend the plan", "Amend it")
        self.plan = PlanField(set_up_now)
        self.form.addRow("The whole new plan", self.plan)
        self.finish_form()


class Exclude(Reason):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent, "Exclusion", "Log it")
        self.whole = QCheckBox("the participant, with every night")
        self.form.addRow(self.whole)
        self.finish_form()


class NewStudy(Question):
    def __init__(self, parent: QWidget, set_up_now: Callable[[], Values]) -> None:
        super().__init__(parent, "A new study", "Make it")
        self.plan = PlanField(set_up_now)
        self.folder = QLineEdit(str(Path("study").resolve()))
        self.participants = _count(MAX_PARTICIPANTS, 12)
        self.nights_each = _count(MAX_NIGHTS_EACH, 1)
        self.words.say(
            "Every night will run by this plan. Stim and sham are dealt at random, and stay "
            "hidden until you unblind."
        )
        self.form.addRow("Its folder", row(self.folder, button("Browse…", self._browse)))
        self.form.addRow("Its plan", self.plan)
        self.form.addRow("Participants", self.participants)
        self.form.addRow("Nights in each condition", self.nights_each)
        self.finish_form()

    def _browse(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "The study's folder"):
            self.folder.setText(name)


class AttachHypnogram(Question):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent, "An expert's hypnogram", "Attach it")
        self._which = ""
        self.file = QLineEdit()
        self.codes = Choice("stages are named in the file", editable=True)
        self.codes.offer(("aasm", "rk"))
        self.offset = QLineEdit()
        self.offset.setPlaceholderText("by its clock times; or seconds into the recording")
        self.form.addRow("File", row(self.file, button("Browse…", self._browse)))
        self.form.addRow("Codes", self.codes)
        self.form.addRow("Starts at", self.offset)
        self.finish_form()

    def ask(self, which: str) -> None:
        """Another night's file, or its start, is never offered."""
        if which != self._which:
            self.file.clear()
            self.offset.clear()
        self._which = which
        self.words.say(f"It will be attached to {which}.")
        self.show()

    def answers(self) -> tuple[Path, str | None, float | None]:
        if (path := typed_path(self.file)) is None:
            raise UserError("Choose the hypnogram's file.")
        text = self.offset.text().strip()
        try:
            return path, self.codes.value or None, float(text) if text else None
        except ValueError:
            raise UserError(f"“Starts at” takes a number of seconds, not {text}.") from None

    def _browse(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "A hypnogram")[0]:
            self.file.setText(name)


def _count(most: int, usual: int) -> QSpinBox:
    made = QSpinBox()
    made.setRange(1, most)
    made.setValue(usual)
    return made
