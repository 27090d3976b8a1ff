"""A scored night under review: its doubtful epochs, and corrections that are saved at once."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from closedloop.analysis.identity import BLINDED, identify
from closedloop.analysis.signal_pass import channel_blocks
from closedloop.analysis.targets import phase_channels
from closedloop.arrays import Bools, Floats, Ints
from closedloop.conditions import TRIAL_TYPES
from closedloop.dsp.montage import Montage
from closedloop.formats.atomic import write_text
from closedloop.formats.hypnograms.hypnogram import Hypnogram
from closedloop.formats.recordings.base import Recording
from closedloop.formats.session.reader import read_session
from closedloop.formats.tables import table_row
from closedloop.protocol.trial import BEGUN
from closedloop.stages import EPOCH_S, stage_code, stage_name
from closedloop.staging.base import StageEstimate

DOUBT = 1.0  # Patanaik 2018: reviewing below this left near-perfect agreement


def unused_name(recording: Path) -> Path:
    """Return a name for corrections, beside a file or inside a session."""
    stem = recording / "stages" if recording.is_dir() else recording.with_suffix("")
    names = (f"{stem.name}.reviewed{f'-{n}' * (n > 1)}.tsv" for n in itertools.count(1))
    return next(path for name in names if not (path := stem.with_name(name)).exists())


class Review:
    def __init__(
        self,
        recording: Recording,
        montage: Montage,
        epochs: list[StageEstimate],
        out: Path,
        expert: Hypnogram | None = None,
        earlier: Hypnogram | None = None,
    ) -> None:
        self.out = out
        self.recording = recording
        self.events: list[dict[str, str]] = []
        """A session's notes and faults and, unless it is blinded, its targets."""
        phase: Sequence[str] = ()
        if recording.path.is_dir():
            session = read_session(recording.path)
            phase = phase_channels(session)
            targets = () if identify(session).condition == BLINDED else session.rows(*TRIAL_TYPES)
            begun = [row for row in targets if row["status"] in BEGUN]
            self.events = [*session.rows("note", "fault"), *begun]
        self.staged_name = montage.eeg[0].name
        self.names = (*phase, *(row.name for row in (*montage.eeg, *montage.eog)))
        self.scored: Ints = np.array([stage_code(epoch.stage) for epoch in epochs])
        self.confidence: Floats = np.array([epoch.confidence for epoch in epochs])
        self.expert = None if expert is None else expert.epochs(len(epochs))
        self.codes = self.scored.copy() if earlier is None else earlier.epochs(len(epochs))
        self.reviewed: Bools = self.codes != self.scored
        blocks = channel_blocks(recording, self.staged_name)
        self.spectra_db = np.concatenate([block.spectra_db() for block in blocks])
        self._undo: list[tuple[int, int, bool]] = []

    @property
    def disagrees(self) -> Bools:
        if self.expert is None:
            return np.zeros(len(self.codes), dtype=bool)
        return (self.expert >= 0) & (self.expert != self.codes)

    @property
    def doubtful(self) -> Bools:
        return ((self.confidence < DOUBT) | self.disagrees) & ~self.reviewed

    def next_doubtful(self, epoch: int) -> int | None:
        """Return the next one after `epoch`, going round at the end."""
        found = np.flatnonzero(self.doubtful)
        return (
            int(found[np.searchsorted(found, epoch, "right") % len(found)]) if found.size else None
        )

    def correct(self, epoch: int, stage: str) -> None:
        self._undo.append((epoch, int(self.codes[epoch]), bool(self.reviewed[epoch])))
        self.codes[epoch], self.reviewed[epoch] = stage_code(stage), True
        self._save()

    def undo(self) -> int | None:
        """Take back the last correction, and return its epoch."""
        if not self._undo:
            return None
        epoch, code, was_reviewed = self._undo.pop()
        self.codes[epoch], self.reviewed[epoch] = code, was_reviewed
        self._save()
        return epoch

    def _save(self) -> None:
        rows = [table_row(("onset", "duration", "stage", "confidence", "automatic", "reviewed"))]
        for i, (code, scored) in enumerate(zip(self.codes, self.scored, strict=True)):
            stages = stage_name(code), round(float(self.confidence[i]), 2), stage_name(scored)
            rows.append(table_row((i * EPOCH_S, EPOCH_S, *stages, int(self.reviewed[i]))))
        write_text(self.out, "".join(rows))
