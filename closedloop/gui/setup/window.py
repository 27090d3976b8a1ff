"""The window before sleep: choices on the left, and on the right what is ready and what is not."""

import html
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from PyQt5.QtCore import Qt, QTimer, pyqtSignal
from PyQt5.QtGui import QCloseEvent, QKeyEvent
from PyQt5.QtWidgets import (
    QFileDialog,
    QGridLayout,
    QStackedLayout,
    QTextEdit,
    QVBoxLayout,
    QWidget,
)

from closedloop.config import changed, load_settings, save_settings
from closedloop.errors import UserError
from closedloop.gui import theme
from closedloop.gui.fields import typed_path
from closedloop.gui.setup.level_box import LevelBox
from closedloop.gui.setup.night_box import NightBox
from closedloop.gui.setup.protocol_box import ProtocolBox
from closedloop.gui.setup.signal_box import SignalBox
from closedloop.gui.setup.source_box import SourceBox
from closedloop.gui.theme import Banner, Text, button, row
from closedloop.gui.wording import for_window
from closedloop.live.plan import Plan, check_plan, plan_warnings
from closedloop.live.setup.findings import Finding
from closedloop.live.setup.probe import Probe
from closedloop.live.setup.recipe import Recipe
from closedloop.resources import shipped
from closedloop.settings import Settings

_MARKS = {"ok": ("✓", theme.GOOD), "warn": ("!", theme.WARN), "fix": ("✗", theme.BAD)}


class Setup(QWidget):
    """Once it has `ended`, `outcome` is `start`, `cancel`, or `reopen` for another LSL scope."""

    ended = pyqtSignal()

    def __init__(self, plan: Plan, problem: str = "") -> None:
        super().__init__()
        self.plan = plan
        self.outcome = ""
        self.probe = Probe(plan)
        self.findings: list[Finding] = []
        self._scope = plan.settings.stream.scope
        self._is_loading = False
        self._whose = ""
        """The participant whose hearing threshold or tuning the window holds."""
        self._mistake: Finding | None = None
        self._pool = ThreadPoolExecutor(1)
        self._pulsing: Future[None] | None = None
        self.banner = Banner()
        self._complain(problem)
        self.source = SourceBox(plan)
        self.night = NightBox(plan)
        self.protocol = ProtocolBox(self._complain)
        self.level = LevelBox(self.probe.play)
        self.signal = SignalBox(self.probe)
        self.config = Text(size=12, colour=theme.DIM, wrap=True)
        self.checklist = QTextEdit()
        self.checklist.setReadOnly(True)
        self.start = button("Start the night", self._start)
        self.start.setStyleSheet("font-size: 20px; padding: 10px;")
        self.progress = Text(size=24)
        self.progress.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._lay_out()
        self._load(plan.recipe or Recipe(plan.settings), plan.settings)
        self._note_whose()
        self.source.card.currentTextChanged.connect(self._change_card)
        self.night.participant.textChanged.connect(self._change_participant)
        self.night.participant.editingFinished.connect(self._note_whose)
        self.level.changed.connect(self._note_whose)
        self.protocol.changed.connect(self._change_protocol)
        self.source.pulse_wanted.connect(self._pulse)
        self.source.network.toggled.connect(self._read)
        for box in (self.source, self.night, self.level):
            box.changed.connect(self._read)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(250)
        if plan.study and not plan.night:
            QTimer.singleShot(0, self.night.show_study)

    def _lay_out(self) -> None:
        self.setWindowTitle("closedloop: set up the night")
        self.resize(1346, 700)
        load = button("Load a config…", self._ask_load)
        save = button("Save as…", self._ask_save)
        page = QWidget()
        grid = QGridLayout(page)
        grid.addWidget(self.banner, 0, 0, 1, 3)
        for i, boxes in enumerate(((self.source, self.protocol), (self.night, self.level))):
            column = QVBoxLayout()
            column.addWidget(boxes[0])
            column.addWidget(boxes[1], 1)
            grid.addLayout(column, 1, i)
        grid.addWidget(self.signal, 2, 0, 1, 2)
        column = QVBoxLayout()
        for part in (row(load, save, stretch=None), self.config, self.checklist, self.start):
            column.addWidget(part)
        grid.addLayout(column, 1, 2, 2, 1)
        grid.setRowStretch(2, 1)
        for i, share in enumerate((8, 7, 7)):
            grid.setColumnStretch(i, share)
        self._pages = QStackedLayout(self)
        self._pages.addWidget(page)
        self._pages.addWidget(self.progress)

    def show_step(self, words: str) -> None:
        self.progress.say(f"{self.progress.text() or 'Starting the night'}\n\n{words}…")
        self._pages.setCurrentWidget(self.progress)

    def load_config(self, path: Path) -> None:
        try:
            settings = load_settings(path)
        except (UserError, OSError) as error:
            self.banner.tell(str(error))  # in the file's own words
        else:
            self._load(Recipe(settings), settings)
            self.banner.tell("")
            self.config.say(f"Loaded {path.name}")

    def save_config(self, path: Path) -> None:
        try:
            if self._mistake:
                raise UserError(f"Not saved: {self._mistake.text}")
            values = self.source.values() | self.level.lab_values()
            save_settings(self.protocol.recipe.untuned().settings(values), path)
        except (UserError, OSError) as error:
            self._complain(str(error))
        else:
            left_out = ", without what holds for this participant alone" * self._is_personal()
            self.config.say(f"Saved {path.name}{left_out}")

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event:
            self.signal.viewer.take_key(event)

    def closeEvent(self, event: QCloseEvent | None) -> None:
        self._leave("cancel")

    def _complain(self, text: str) -> None:
        self.banner.tell(for_window(text))

    def _ask_load(self) -> None:
        dialog = QFileDialog(self, "Load a config", str(Path.cwd()), "Configs (*.toml)")
        if not any(Path.cwd().glob("*.toml")):
            dialog.setDirectory(str(shipped("configs")))
        dialog.setFileMode(QFileDialog.ExistingFile)
        if dialog.exec():
            self.load_config(Path(dialog.selectedFiles()[0]))

    def _ask_save(self) -> None:
        if name := QFileDialog.getSaveFileName(self, "Save", "lab.toml", "Configs (*.toml)")[0]:
            self.save_config(Path(name))

    def _load(self, recipe: Recipe, settings: Settings) -> None:
        self._is_loading = True
        self.plan = replace(self.plan, settings=settings)
        self.source.load(self.plan)
        self.protocol.load(recipe)
        self.level.load(settings)
        self._is_loading = False
        self._read()

    def _change_protocol(self) -> None:
        if not self._is_loading:
            self.level.fit_under(self.protocol.recipe.without_level())
            self._note_whose()
            self._read()

    def _change_card(self) -> None:
        if self._is_loading:
            return
        if self.plan.settings.audio.device:
            recipe = self.protocol.recipe
            uncalibrated = {"audio.extra_latency_ms": 0.0, "audio.calibration": ""}
            self.protocol.recipe = replace(recipe, lab=changed(recipe.lab, uncalibrated))
        self.level.forget_card()

    def _pulse(self) -> None:
        if self._pulsing is None:
            self.config.say("Letting the trigger box settle…")
            self._pulsing = self._pool.submit(self.probe.pulse)

    def _check_pulse(self) -> None:
        if self._pulsing is None or not self._pulsing.done():
            return
        error = self._pulsing.exception()
        self._pulsing = None
        self._complain(str(error or ""))
        code = self.plan.settings.trigger.on_code
        self.config.say(
            "" if error else f"Sent the code {code}. Look for it in the PSG's recording."
        )

    def _is_personal(self) -> bool:
        has_threshold = self.level.values()["stimulus.hearing_threshold_db"] != 0
        return has_threshold or bool(self.protocol.recipe.tuned)

    def _note_whose(self) -> None:
        self._whose = self.night.participant.text().strip() if self._is_personal() else ""

    def _change_participant(self, name: str) -> None:
        if self._whose and name.strip() != self._whose:
            self.level.forget_hearing()
            self.protocol.load(self.protocol.recipe.untuned())

    def _read(self) -> None:
        if self._is_loading or self.outcome:
            return
        recipe = self.protocol.recipe
        replay = typed_path(self.source.replay)
        self.plan = replace(self.plan, replay=replay, recipe=recipe, **self.night.values())
        try:
            settings = recipe.settings(self.source.values() | self.level.values())
        except UserError as error:
            self._mistake = Finding("choices", "fix", str(error))
        else:
            self._mistake = None
            self.plan = replace(self.plan, settings=settings)
        self.probe.plan = self.plan
        if self.plan.settings.stream.scope != self._scope:  # liblsl takes one scope a process
            self._leave("reopen")
        self._refresh()

    def _refresh(self) -> None:
        self._check_pulse()
        survey = self.probe.survey
        self.source.offer(survey)
        findings = [*survey.findings, *self.source.doubts(), *self.signal.findings]
        findings += self._night_findings()
        if self._mistake:
            findings.append(self._mistake)
        if not _is_same_rig(survey.plan, self.plan):
            findings.append(Finding("checking", "fix", "one moment…"))
        is_busy = self.level.is_busy or self._pulsing is not None
        self.start.setEnabled(all(finding.ok for finding in findings) and not is_busy)
        findings.sort(key=lambda finding: finding.state == "ok" or finding.part == "checking")
        if findings != self.findings:
            self.findings = findings
            scroll = self.checklist.verticalScrollBar()
            place = scroll.value() if scroll else 0
            self.checklist.setHtml(f"<table cellpadding=3>{''.join(map(_row, findings))}</table>")
            if scroll:
                scroll.setValue(place)

    def _night_findings(self) -> list[Finding]:
        plan = self.plan
        if not plan.is_complete:
            wanted = "the participant and the night" if plan.study else "stim or sham, or a study"
            return [
                Finding("night", "fix", f"Choose {wanted if plan.out else 'where to save it'}.")
            ]
        try:
            out = check_plan(plan)
            condition = plan.condition or ("blinded" if plan.is_blinded else "no longer blinded")
            doubts = [Finding("study", "warn", text) for text in plan_warnings(plan)]
        except (UserError, OSError) as error:
            return [Finding("night", "fix", str(error))]
        return [*doubts, Finding("night", "ok", f"{condition}, into {out}")]

    def _start(self) -> None:
        self.start.setFocus()  # which commits a number that is still being typed
        if self.start.isEnabled():
            self.show_step("Letting go of the stream")
            self._leave("start")

    def _leave(self, outcome: str) -> None:
        if not self.outcome:
            self.outcome = outcome
            self._timer.stop()
            self.ended.emit()


def _is_same_rig(checked: Plan | None, plan: Plan) -> bool:
    def rig(plan: Plan) -> tuple[object, ...]:
        settings = plan.settings
        return plan.replay, settings.stream, settings.channels, settings.audio.device

    return checked is not None and rig(checked) == rig(plan)


def _row(finding: Finding) -> str:
    mark, colour = ("…", theme.DIM) if finding.part == "checking" else _MARKS[finding.state]
    text = html.escape(for_window(finding.text)).replace("\n", "<br>")
    return (
        f'<tr><td style="color:{colour}"><b>{mark}</b></td>'
        f"<td><b><nobr>{html.escape(finding.part)}</nobr></b></td><td>{text}</td></tr>"
    )
