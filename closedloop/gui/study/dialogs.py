"""What the study's window asks."""

from collections.abc import Callable
from pathlib import Path

from PyQt5.QtWidgets import (
    QCheckBox,
    QDialog,
    QFileDialog,
    QFormLayout,
    QLineEdit,
    QSpinBox,
    QWidget,
)

from closedloop.errors import UserError
from closedloop.formats.study import MAX_NIGHTS_EACH, MAX_PARTICIPANTS
from closedloop.gui.fields import Choice, typed_path
from closedloop.gui.study.plan_field import PlanField
from closedloop.gui.theme import WARN, Text, button, row
from closedloop.owners import Values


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
