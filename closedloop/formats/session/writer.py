"""Write the session folder."""

import json
import tempfile
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from closedloop import __version__
from closedloop.arrays import Floats
from closedloop.control.events import Event
from closedloop.errors import UserError
from closedloop.formats.session.appending import AppendFile
from closedloop.formats.session.brainvision import BrainVisionWriter
from closedloop.formats.session.marks import design_marks
from closedloop.formats.tables import Cell, table_row
from closedloop.settings import LevelRuleSettings
from closedloop.stages import STAGES
from closedloop.staging.base import StageEstimate

FORMAT_VERSION = 3
EVENT_COLUMNS = (
    *("onset", "duration", "trial_type", "status", "detail"),
    *("stage", "block", "position", "latency_ms", "level_db", "trial", "sound"),
)
STAGE_COLUMNS = ("time", "stage", "confidence", *(f"p_{stage}" for stage in STAGES))
_COMMENTS = ("stage", "lights", "pause", "note", "override", "masking", "channel")
_OWN_FILES = ("session.json", "session.log", "events.tsv", "stages.tsv")
_EEG_FILES = ("eeg.vhdr", "eeg.eeg", "eeg.vmrk")


def is_session(folder: Path) -> bool:
    return (folder / "session.json").is_file()


def check_unused(folder: Path) -> None:
    """Refuse a folder that holds any part of an earlier night."""
    if folder.exists() and not folder.is_dir():
        raise UserError(f"{folder} is a file; --out needs a folder.")
    for name in (*_OWN_FILES, *_EEG_FILES):
        if (folder / name).exists():
            raise UserError(
                f"{folder} already holds a session ({name}), which is never overwritten. "
                "Choose another --out."
            )


class SessionWriter:
    """The `add` methods only queue and never wait; `flush` touches the disk."""

    def __init__(self, folder: Path, about: Mapping[str, Any]) -> None:
        check_unused(folder)
        self.folder = folder
        self._start = datetime.now(UTC)
        self._eeg: BrainVisionWriter | None = None
        settings = about.get("settings", {})
        self._has_kinds = bool(settings.get("protocol", {}).get("trials"))
        # Any viewer draws eeg.vmrk on the traces, and a level rule's course follows the sleeper.
        is_blinded = "study" in about and "condition" not in about
        self._hides_level = (
            is_blinded and LevelRuleSettings(**settings.get("level_rule", {})).is_used
        )
        header = {
            "format_version": FORMAT_VERSION,
            "software_version": __version__,
            "start_time": self._start.astimezone().isoformat(),
            **about,
        }
        folder.mkdir(parents=True, exist_ok=True)
        self._files = [
            AppendFile(folder / "session.json", json.dumps(header, indent=2) + "\n"),
            log := AppendFile(folder / "session.log"),
            events := AppendFile(folder / "events.tsv", table_row(EVENT_COLUMNS)),
            stages := AppendFile(folder / "stages.tsv", table_row(STAGE_COLUMNS)),
        ]
        self._log, self._events, self._stages = log, events, stages
        self._segments = 0
        self.flush()

    def start_eeg(
        self, labels: Sequence[str], units: Sequence[str], rate_hz: float, start_s: float = 0.0
    ) -> str:
        """Begin `eeg`, and at later calls `eeg-2` and so on. Return that name."""
        self._segments += 1
        name = "eeg" if self._segments == 1 else f"eeg-{self._segments}"
        start = self._start + timedelta(seconds=start_s)
        self._eeg = BrainVisionWriter(self.folder / name, labels, units, rate_hz, start, start_s)
        self._files = [*self._eeg.files, *self._files]
        return name

    @property
    def samples(self) -> int:
        return 0 if self._eeg is None else self._eeg.samples

    def add_samples(self, block: Floats) -> None:
        if self._eeg is not None:
            self._eeg.add_samples(block)

    def add_gap(self, samples: int) -> None:
        if self._eeg is not None:
            self._eeg.add_gap(samples)

    def add_log(self, line: str) -> None:
        self._log.add(line + "\n")

    def add_stage(self, estimate: StageEstimate) -> None:
        self._stages.add(
            table_row(
                (estimate.time_s, estimate.stage, estimate.confidence, *estimate.probabilities)
            )
        )

    def add_event(self, event: Event) -> None:
        about_trial: tuple[Cell, ...] = (None,) * 4
        names: tuple[Cell, ...] = (None, None)
        if trial := event.trial:
            names = (trial.kind, trial.sound)
            latency_ms = round(1000 * (event.onset_s - trial.newest_s), 1)
            about_trial = (trial.stage, trial.block, trial.position, latency_ms)
        what = (event.onset_s, event.duration_s, event.trial_type, event.status, event.detail)
        self._events.add(table_row((*what, *about_trial, event.level_db, *names)))
        if self._eeg is None:
            return
        if event.trial and event.status == "delivered":
            self._eeg.add_marker("Stimulus", event.trial_type, event.onset_s)
        elif event.trial and event.status == "mistimed":
            self._eeg.add_marker("Comment", f"{event.trial_type} mistimed", event.onset_s)
        elif event.trial_type == "gap":
            self._eeg.add_marker("Bad Interval", "gap", event.onset_s, event.duration_s)
        elif event.trial_type == "marker":
            self._eeg.add_marker("Comment", f"{event.status} {event.detail}", event.onset_s)
        elif event.trial_type in _COMMENTS:
            text = f"{event.trial_type} {event.status or event.detail}"
            self._eeg.add_marker("Comment", text, event.onset_s)
        if event.trial:
            for text in design_marks(event.trial, event.status, self._has_kinds, self._hides_level):
                self._eeg.add_marker("Comment", text, event.onset_s)

    def flush(self, durable: bool = False) -> None:
        for file in self._files:
            file.flush(durable)

    def close(self) -> None:
        try:
            self.flush(durable=True)
        except OSError as error:
            raise UserError(
                f"The end of the night could not be written to {self.folder} ({error.strerror}). "
                f"It is in {self._rescue()}: append each file there to the one of the same name."
            ) from None
        finally:
            for file in self._files:
                file.close()

    def _rescue(self) -> Path:
        """Save what is still in memory on another disk."""
        for parent in (tempfile.gettempdir(), Path.home()):
            try:
                folder = Path(tempfile.mkdtemp(prefix="closedloop-rescued-", dir=parent))
                for file in self._files:
                    if parts := file.unwritten():
                        with (folder / file.path.name).open("wb") as rest:
                            rest.writelines(parts)
                return folder
            except OSError as error:
                last = error
        raise UserError(f"The end of the night could not be written anywhere: {last}.")
