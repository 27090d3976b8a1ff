"""Choose a study's plan, and see what it would be."""

from collections.abc import Callable
from pathlib import Path

from PyQt5.QtCore import Qt
from PyQt5.QtGui import QShowEvent
from PyQt5.QtWidgets import (
    QFileDialog,
    QVBoxLayout,
    QWidget,
)

from closedloop.config import Stated, changed, config_text
from closedloop.errors import UserError
from closedloop.formats.study.files import differences
from closedloop.formats.study.plan import KEPT, StudyPlan
from closedloop.gui.fields import Choice
from closedloop.gui.theme import DIM, Text, button, row
from closedloop.gui.wording import protocol_line
from closedloop.live.setup.recipe import Recipe, presets
from closedloop.owners import DEFAULTS, LEVEL, TUNED, Values, sections, values_of, without
from closedloop.settings import Settings


class PlanField(QWidget):
    """The protocol that is set up, a preset, or a config."""

    def __init__(self, set_up_now: Callable[[], Values]) -> None:
        super().__init__()
        self._set_up_now = set_up_now
        self.choice = Choice("as it is set up now")
        self.choice.offer(list(presets()))
        self.line = Text(size=12, colour=DIM, wrap=True)
        self.line.setMinimumHeight(3 * self.line.fontMetrics().height())
        self.old: StudyPlan | None = None
        """The plan that is to be amended."""
        self.line.setAlignment(Qt.AlignmentFlag.AlignTop)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(row(self.choice, button("A config…", self._browse)))
        layout.addWidget(self.line)
        self.choice.currentTextChanged.connect(self._describe)

    def stated(self) -> Stated:
        chosen = self.choice.value
        if chosen and chosen not in presets():
            return Stated.read(chosen)
        below = self.old.values if self.old else self._set_up_now()
        settings = Recipe(changed(Settings(), below), chosen).without_level()
        level_db = min((DEFAULTS | below)[LEVEL], settings.highest_level_db)
        values = values_of(settings, {*below, *KEPT}) | {LEVEL: level_db}
        of_preset = TUNED & sections("detector") if chosen else set()
        left_to_tune = [key for key in of_preset if values[key] == DEFAULTS[key]]
        return Stated(without(values, left_to_tune))

    def showEvent(self, event: QShowEvent | None) -> None:
        self.choice.name_blank("as it is" if self.old else "as it is set up now")
        self._describe()

    def _describe(self) -> None:
        try:
            settings = changed(Settings(), self.stated().values)
        except (UserError, OSError) as error:
            self.line.say(str(error))
            return
        stimulus = settings.stimulus
        words = (
            f"{protocol_line(settings)} The detector is {settings.detector.kind}. Levels start at "
            f"{stimulus.level_db:g} dB, under a ceiling of {stimulus.max_level_db:g} dB."
        )
        changes = differences(self.old.values, values_of(settings)) if self.old else {}
        is_file = self.choice.value and self.choice.value not in presets()
        warning = config_text(Path(self.choice.value))[1] if is_file else ""
        lines = [words, *changes.values(), *filter(None, [warning])]
        self.line.say("\n".join(lines))
        self.line.setMinimumHeight(
            (2 + len(lines) + bool(warning)) * self.line.fontMetrics().height()
        )

    def _browse(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "A config", "", "Configs (*.toml)")[0]:
            self.choice.choose(name)
