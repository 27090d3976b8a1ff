"""Hold what was overheard of a night against its events.tsv."""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np

from closedloop.formats.tables import read_table
from tests.rigs.ear import steps_s, tones_in
from tests.rigs.troubled_night import CODES

NEAR_S = 0.35  # the sink's recording is placed in time only roughly
TROUBLE_S = 1.5  # from a drop-out to the gate's row, at the most


@dataclass
class Findings:
    """`faults` is empty if the record is true. The rest is for the benchmark."""

    faults: list = field(default_factory=list)
    level_errors_db: list = field(default_factory=list)
    unheard: int = 0
    """Rows of sounds that the driver had when its process died, and never played."""
    steps: int = 0
    """Those at a drop-out that the record tells of."""


def hold_against_record(heard):
    found = Findings()
    troubles_s = _troubles_s(heard)

    def is_troubled(from_s, to_s):
        return any(from_s < end_s and to_s > start_s for start_s, end_s in troubles_s)

    _hold_sounds(heard, is_troubled, found)
    for step_s in heard.audio_start_s + steps_s(heard.audio):
        if is_troubled(step_s, step_s):
            found.steps += 1
        else:
            found.faults.append(f"an abrupt step at {step_s:.2f}")
    _hold_pulses(heard, found)
    _hold_markers(heard, found)
    return found


def _troubles_s(heard):
    """Return the spans in which, by the record, the card or the whole machine had failed."""
    spans_s = []
    for session, start_s in heard.parts:
        rows = session.rows("gate", "end")
        for row, following in itertools.pairwise(rows):
            if row["status"] in ("audio", "stale_data"):
                from_s, to_s = (start_s + float(r["onset"]) for r in (row, following))
                spans_s.append((from_s - TROUBLE_S, to_s + NEAR_S))
    return spans_s


def _hold_sounds(heard, is_troubled, found):
    tones = [replace(t, onset_s=heard.audio_start_s + t.onset_s) for t in tones_in(heard.audio)]
    for session, start_s in heard.parts * heard.is_stim:
        for row in session.rows("on"):
            if row["status"] in ("late", "cancelled"):
                continue
            onset_s, duration_s = start_s + float(row["onset"]), float(row["duration"])
            hz, what = int(row["sound"].removesuffix(".wav")), f"{row['sound']} at {onset_s:.2f}"
            is_shaken = is_troubled(onset_s, onset_s + duration_s)
            last_s = onset_s + NEAR_S + TROUBLE_S * (row["status"] == "mistimed")
            while tones and tones[0].onset_s < onset_s - NEAR_S:
                found.faults.append(f"{tones.pop(0)} was heard, but has no row")
            if not (tones and tones[0].hz == hz and tones[0].onset_s < last_s):
                if is_shaken and "cut short" in row["detail"] and duration_s < 0.3:
                    found.unheard += 1
                else:
                    found.faults.append(f"{what} has a row, but was not heard")
                continue
            pieces = [tones.pop(0)]
            while is_shaken and tones and _is_rest_of(pieces, tones[0], duration_s):
                pieces.append(tones.pop(0))
            _hold_sound(row, pieces, is_shaken, what, found)
    found.faults += [f"{tone} was heard, but has no row" for tone in tones]


def _is_rest_of(pieces, tone, duration_s):
    """A drop-out breaks a sound into pieces."""
    total_s = sum(piece.duration_s for piece in (*pieces, tone))
    gap_s = tone.onset_s - pieces[-1].onset_s - pieces[-1].duration_s
    return tone.hz == pieces[0].hz and total_s < duration_s + 0.02 and gap_s < TROUBLE_S


def _hold_sound(row, pieces, is_shaken, what, found):
    error_db = max(piece.level_db for piece in pieces) - float(row["level_db"])
    is_whole = max(piece.duration_s for piece in pieces) > 0.085
    if error_db > 1 or (is_whole and error_db < -1):
        found.faults.append(f"{what} was {error_db:+.1f} dB from its row")
    if is_whole:
        found.level_errors_db.append(error_db)
    error_s = sum(piece.duration_s for piece in pieces) - float(row["duration"])
    if abs(error_s) > 0.025 and not is_shaken:
        found.faults.append(f"{what} lasted {error_s:+.3f} s longer than its row")


def _hold_pulses(heard, found):
    wanted = []
    for session, _ in heard.parts:
        missing = {float(r["onset"]) for r in session.rows("pulse") if r["status"] == "missing"}
        wanted += [CODES[t.kind, t.type] for t in session.begun if t.onset_s not in missing]
    if (codes := [code for _, code in heard.pulses]) != wanted:
        found.faults.append(f"the pulses were {codes}, and by the rows {wanted}")


def _hold_markers(heard, found):
    kinds = ("on", "off", "cut", "pulse")
    heads = (*kinds, "trial", "level_db", "mistimed")
    markers = [(s, text) for s, text in heard.markers if text.partition("/")[0] in heads]
    rows = [
        (start_s + float(row["onset"]), text)
        for session, start_s in heard.parts
        for row in read_table(session.folder / "events.tsv")
        if row["trial_type"] in kinds
        for text in _markers_of(row)
    ]
    texts = [text for _, text in rows]
    if [text for _, text in markers] != texts:
        found.faults.append(f"the markers were {markers}, and by the rows {texts}")
    elif not np.allclose([s for s, _ in markers], [s for s, _ in rows], rtol=0, atol=0.02):
        found.faults.append("a marker's time is not its row's")


def _markers_of(row):
    own = f"{row['trial_type']}/{row['status']}".removesuffix("delivered").removesuffix("/")
    design = [f"trial/{row['trial']}/{row['sound']}", f"level_db/{row['level_db']}"]
    beside = {"delivered": design, "mistimed": [f"mistimed/{text}" for text in design]}
    return [own, *beside.get(row["status"], [])]
