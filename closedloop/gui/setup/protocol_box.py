"""The protocol, the detector, and a sleeper's tuning."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from PyQt5.QtCore import pyqtSignal
from PyQt5.QtWidgets import QFileDialog, QFormLayout, QGroupBox, QSizePolicy

from closedloop.errors import UserError
from closedloop.gui.fields import Choice
from closedloop.gui.theme import DIM, Text, button, row
from closedloop.gui.wording import protocol_line
from closedloop.live.setup.recipe import Recipe, presets
from closedloop.settings import DETECTORS, Settings

_DETECTOR_LINES = {
    "inflection": "Sounds on the rise after a deep trough, as in Patanaik 2018.",
    "forecast": "A network forecasts the wave's phase. The most precise.",
    "fixed_delay": "Sounds a set time after a deep trough, as in Ngo 2013.",
    "open_loop": "Sounds by the clock, whatever the waves do.",
    "spindle": "Sounds as a spindle begins.",
}


class ProtocolBox(QGroupBox):
    changed = pyqtSignal()

    def __init__(self, complain: Callable[[str], None]) -> None:
        super().__init__("Protocol")
        self._complain = complain
        self.recipe = Recipe(Settings())
        self.preset = Choice("the config's")
        self.preset.offer(list(presets()))
        self.detector = Choice(DETECTORS[0])
        self.detector.offer(DETECTORS)
        self.preset_line, self.detector_line, self.tuning = (
            Text(size=12, colour=DIM, wrap=True) for _ in range(3)
        )
        self.tuning.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Preferred)
        self.tune = button("Load…", self._ask_tuned)
        form = QFormLayout(self)
        form.setVerticalSpacing(2)
        form.addRow("Preset", self.preset)
        form.addRow(self.preset_line)
        form.addRow("Detector", self.detector)
        form.addRow(self.detector_line)
        form.addRow("Tuning", row(self.tuning, self.tune))
        self.preset.currentTextChanged.connect(self._choose_preset)
        self.detector.currentTextChanged.connect(self._choose_detector)

    def load(self, recipe: Recipe) -> None:
        self.recipe = recipe
        own = recipe.without_level()
        kind = own.detector.kind
        preset = "" if recipe.given else recipe.preset
        self.preset.name_blank("the study's" if recipe.given else "the config's")
        for choice, value in ((self.preset, preset), (self.detector, kind)):
            choice.blockSignals(True)
            choice.choose(value)
            choice.blockSignals(False)
            choice.setEnabled(not recipe.given)
        self.preset_line.say(presets()[preset].line if preset else protocol_line(own))
        self.detector_line.say(_DETECTOR_LINES.get(kind, "The lab's own detector."))
        self.tuning.say(recipe.tuning_text or "none for this participant")
        self.changed.emit()

    def load_tuned(self, path: Path) -> None:
        self._try(lambda: self.recipe.tuned_by(path))

    def _choose_preset(self) -> None:
        self._try(lambda: replace(self.recipe, preset=self.preset.value, detector=""))

    def _choose_detector(self) -> None:
        self._try(lambda: replace(self.recipe, detector=self.detector.currentText()))

    def _try(self, make: Callable[[], Recipe]) -> None:
        """A choice that does not fit the others is taken back."""
        try:
            recipe = make()
            recipe.without_level()
        except (UserError, OSError) as error:
            self.load(self.recipe)
            self._complain(str(error))
        else:
            self._complain("")
            self.load(recipe)

    def _ask_tuned(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "A tuned config", "", "Configs (*.toml)")[0]:
            self.load_tuned(Path(name))
