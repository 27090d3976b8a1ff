"""The list of what has happened tonight, newest first."""

from PyQt5.QtCore import Qt
from PyQt5.QtGui import QColor
from PyQt5.QtWidgets import QListWidget, QListWidgetItem, QSizePolicy, QVBoxLayout, QWidget

from closedloop.audio.level_text import level_text
from closedloop.control.events import Event
from closedloop.formats.session.faults import repeats_in
from closedloop.gui import theme
from closedloop.gui.plots import MARK_COLOURS
from closedloop.gui.wording import for_window
from closedloop.live.console.frames import Heading
from closedloop.times import clock_text

_COLOURS = {"fault": theme.BAD, "repeated": theme.BAD, "recovered": theme.GOOD}
_OVERRIDES = {"on": "You score the sleep", "off": "The stager scores again"}


class Happenings(QWidget):
    def __init__(self, heading: Heading) -> None:
        super().__init__()
        self._heading = heading
        self._faults = 0
        self.title = theme.Text("So far: no faults", 12, theme.DIM)
        self.lines = QListWidget()
        self.lines.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.lines.setSelectionMode(QListWidget.NoSelection)
        self.lines.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.lines.setWordWrap(True)
        self.lines.setStyleSheet(f"font-size: 12px; border: none; background: {theme.GROUND};")
        self.lines.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Ignored)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(8, 4, 0, 0)
        layout.addWidget(self.title)
        layout.addWidget(self.lines, 1)

    def add(self, event: Event) -> None:
        kind = event.trial_type
        when = clock_text(self._heading.began_unix_s + event.onset_s)
        item = QListWidgetItem(f"{when}  {self._words(event)}")
        item.setForeground(QColor(_COLOURS.get(kind) or MARK_COLOURS.get(kind, theme.DIM)))
        self.lines.insertItem(0, item)
        if kind in ("fault", "repeated"):
            self._faults += 1 if kind == "fault" else repeats_in(event.detail)[1]
            self.title.say(f"So far: {self._faults} fault{'s' * (self._faults > 1)}", theme.WARN)

    def _words(self, event: Event) -> str:
        match event.trial_type:
            case "note" | "channel":
                return event.detail
            case "recovered":
                return f"Over: {for_window(event.detail)}"
            case "pause":
                return event.status.capitalize()
            case "lights":
                return f"Lights {event.status}"
            case "override":
                return _OVERRIDES.get(event.status, _OVERRIDES["off"])
            case "masking" if event.status == "on" and event.level_db is not None:
                level = level_text(event.level_db, self._heading.full_scale_spl_db)
                return f"Masking noise at {level}"
            case "masking":
                return "Masking noise off"
            case "level" if event.level_db is None:
                return "Level changed"
            case "level" if event.level_db is not None:
                level = level_text(event.level_db, self._heading.full_scale_spl_db)
                return f"Level {event.status} to {level}"
        return for_window(event.detail)
