"""A night as a blinded scorer may see it. Only what is known to tell nothing is kept."""

import re
from collections.abc import Collection, Sequence

from closedloop.arrays import Floats
from closedloop.dsp.labels import EARS, channel_type, electrodes, is_eeg_label
from closedloop.errors import UserError
from closedloop.formats.exports.annotations import GAP, Annotation
from closedloop.formats.recordings.base import Recording

_HARMLESS = (GAP, "lights/off", "lights/on")
_MAY_HOLD_TARGETS = re.compile(r"tri?g|status|mark|event|stim|sound|audio|aux", re.IGNORECASE)
_EYES_OR_CHIN = re.compile(r"eye|mental", re.IGNORECASE)


def blind_notes(notes: Sequence[Annotation]) -> list[Annotation]:
    return [note for note in notes if note.text in _HARMLESS]


class BlindRecording(Recording):
    """The channels that sleep is scored from. Any other may carry the triggers or the sound."""

    def __init__(self, source: Recording, in_use: Collection[str] = ()) -> None:
        self._source = source
        self._picks = [
            i for i, label in enumerate(source.labels) if label in in_use or _is_scored(label)
        ]
        if not self._picks:
            raise UserError(
                f"No label of {source.path} names EEG, EOG, EMG or ECG. Set stream.labels."
            )
        self.path = source.path
        self.rate_hz = source.rate_hz
        self.samples = source.samples
        self.labels = tuple(source.labels[i] for i in self._picks)
        self.units = tuple(source.units[i] for i in self._picks)
        self.left_out = [label for label in source.labels if label not in self.labels]

    def read(self, start: int, stop: int, picks: Sequence[int] | None = None) -> Floats:
        own = self._picks if picks is None else [self._picks[i] for i in picks]
        return self._source.read(start, stop, own)


def _is_scored(label: str) -> bool:
    if _MAY_HOLD_TARGETS.search(label):
        return False
    if _EYES_OR_CHIN.search(label):
        return True
    is_mastoid = electrodes(label, EARS)[0] in EARS.values()
    return is_mastoid or is_eeg_label(label) or channel_type(label) != "EEG"
