"""Write EDF+ or BDF+. Each channel's range is its own least and greatest value, so none clips."""

import logging
import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime
from fractions import Fraction
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from closedloop.arrays import Floats
from closedloop.dsp.units import MICROVOLTS
from closedloop.errors import UserError
from closedloop.formats.atomic import replacing
from closedloop.formats.exports.annotations import Annotation, until
from closedloop.formats.recordings.base import Recording, held

log = logging.getLogger(__name__)

COARSE_STEP_UV = 0.5
_GROUP_SAMPLES = 60_000_000  # read at a time
_MAX_VALUE = 9_999_999  # what the header's eight characters hold, with a sign
_MAX_CHARACTERS = 200  # every data record takes the room of the fullest
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f]")  # among them are the separators of EDF+


def export_edf(
    recording: Recording, notes: Sequence[Annotation], start: datetime | None, path: Path
) -> None:
    is_bdf = path.suffix.lower() == ".bdf"
    rate = Fraction(recording.rate_hz).limit_denominator(60)
    if abs(rate - Fraction(recording.rate_hz)) > 1e-7 * rate:
        raise UserError(f"EDF can't hold a rate of {recording.rate_hz} Hz. Export to BIDS.")
    samples = math.ceil(recording.samples / rate.numerator) * rate.numerator
    labels, signals = _unique_labels(recording.labels), []
    step = max(_GROUP_SAMPLES // samples, 1)
    for first in range(0, len(labels), step):
        picks = range(first, min(first + step, len(labels)))
        group = np.full((len(picks), samples), np.nan, dtype=np.float32 if not is_bdf else float)
        at = 0
        for block in recording.blocks(picks):
            group[:, at : (at := at + block.shape[1])] = block
        for pick, row in zip(picks, group, strict=True):
            signals.append(_signal(row, labels[pick], recording.units[pick], float(rate), is_bdf))
    if samples > recording.samples:
        padding_s = (samples - recording.samples) / recording.rate_hz
        notes = [*notes, Annotation(recording.duration_s, padding_s, "BAD_padding")]
    made: Any = edfio.Bdf if is_bdf else edfio.Edf
    edf = made(
        signals,
        data_record_duration=rate.denominator,
        annotations=[
            own for note in until(notes, float(samples / rate)) for own in _annotations(note)
        ],
    )
    if start:
        edf.startdate, edf.starttime = start.date(), start.time().replace(microsecond=0)
    with replacing(path) as part:
        edf.write(part)


def _signal(row: Floats, label: str, unit: str, rate_hz: float, is_bdf: bool) -> Any:
    values = held(row.astype(float))
    low, high = math.floor(values.min()), math.floor(values.max()) + 1
    if unit != MICROVOLTS and values.min() < values.max():
        low, high = values.min(), values.max()
    if max(-low, high) > _MAX_VALUE:
        raise UserError(
            f"{label} reaches {max(-low, high):.3g}, which EDF can't hold. Export to BIDS."
        )
    if unit == MICROVOLTS and not is_bdf and (step_uv := (high - low) / 2**16) > COARSE_STEP_UV:
        log.warning("In 16 bits, %s has steps of %.1f µV. A .bdf would keep more.", label, step_uv)
    made: Any = edfio.BdfSignal if is_bdf else edfio.EdfSignal
    return made(
        values,
        rate_hz,
        label=label,
        physical_dimension=_ascii(unit)[:8],
        physical_range=(low, high),
    )


def _annotations(note: Annotation) -> list[edfio.EdfAnnotation]:
    """A long note is cut, but never a name, which must go on telling its sound from the others."""
    own = f"{note.text}: {note.detail}" if note.detail else note.text
    return [
        edfio.EdfAnnotation(note.onset_s, note.duration_s or None, _CONTROLS.sub(" ", text))
        for text in (own[:_MAX_CHARACTERS], *note.beside)
    ]


def _ascii(text: str) -> str:
    plain = unicodedata.normalize("NFKD", text.replace("µ", "u")).encode("ascii", "ignore").decode()
    return "".join(letter for letter in plain if letter.isprintable())


def _unique_labels(labels: Sequence[str]) -> list[str]:
    short = [_ascii(label)[:16].strip() for label in labels]
    return [
        name if name and short.count(name) == 1 else f"{name[:11]} #{i + 1}".strip()
        for i, name in enumerate(short)
    ]
