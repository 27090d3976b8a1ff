"""Which seconds of a night are fit to measure. The rule is the same in stim and in sham.

It is blind to slow waves: a limit that followed their usual size would reject the largest
responses, and so take more from stim than from sham.
"""

import numpy as np

from closedloop.arrays import Floats, Ints
from closedloop.control.channel_watch import FAST_FLOOR_UV
from closedloop.control.guards import FAST_BAND_HZ
from closedloop.formats.session.reader import Session

MAX_PEAK_UV = 400.0  # beyond an adult's slow wave with an evoked one on top
FAST_OVER_USUAL = 2.5
FAST_FLOORS_UV = {FAST_BAND_HZ: FAST_FLOOR_UV, (35.0, 90.0): 1.0}
"""Each band in Hz, with the RMS that is never too much. The higher one shows faint muscle."""
MIN_RMS_UV = 0.5
AFTER_ALARM_S = 3
FLAWS = ("", "alarm", "fast activity", "amplitude", "flat", "gap")
"""A flaw's code is its place here. Of several, the last is told."""
CLEAN = 0


def max_peak_uv(session: Session) -> float:
    """A lab that expects larger waves, as in children, has raised its guard. None may lower it."""
    return max(MAX_PEAK_UV, session.settings.guards.max_amplitude_uv)


def flaws_by_second(session: Session, sizes_uv: Floats) -> Ints:
    """Take a row for each second: its peak, its RMS, and its RMS in each fast band."""
    peak_uv, rms_uv, fast_uv = sizes_uv[:, 0], sizes_uv[:, 1], sizes_uv[:, 2:]
    is_alarmed = np.zeros(len(sizes_uv), dtype=bool)
    for onset_s in alarm_onsets_s(session, "arousal", "channel"):  # a `movement` is only a size
        is_alarmed[max(int(onset_s - 0.5), 0) : int(onset_s) + AFTER_ALARM_S] = True
    found = {
        "alarm": is_alarmed,
        "fast activity": (fast_uv > _max_fast_uv(session, rms_uv, fast_uv)).any(axis=1),
        "amplitude": peak_uv > max_peak_uv(session),
        "flat": rms_uv < MIN_RMS_UV,
        "gap": np.isnan(rms_uv),
    }
    return np.max([FLAWS.index(flaw) * has_it for flaw, has_it in found.items()], axis=0)


def _max_fast_uv(session: Session, rms_uv: Floats, fast_uv: Floats) -> Floats:
    """The usual is seen just before targets, where no sound has had its say; else all night."""
    onsets_s = np.array([trial.onset_s for trial in session.trials])
    before = (onsets_s[:, None] - (1, 2)).astype(int).ravel().clip(0, len(fast_uv) - 1)
    floors_uv = np.array(list(FAST_FLOORS_UV.values()))
    for seconds in (before, np.arange(len(fast_uv))):
        if len(alive := seconds[rms_uv[seconds] >= MIN_RMS_UV]):
            return np.maximum(FAST_OVER_USUAL * np.median(fast_uv[alive], axis=0), floors_uv)
    return floors_uv


def alarm_onsets_s(session: Session, *reasons: str) -> Floats:
    """The guards saw the staging channels too."""
    rows = [row for row in session.rows("gate") if row["status"] in reasons]
    return np.array([float(row["onset"]) for row in rows])


def flaws_within(flaws: Ints, starts_s: Floats, ends_s: Floats) -> Ints:
    """Return the flaw of each span, from all the seconds that it touches."""
    first = np.floor(starts_s).astype(int)
    last = np.ceil(ends_s).astype(int) - 1
    width = int((last - first).max(initial=0)) + 1
    seconds = np.minimum(first[:, None] + np.arange(width), last[:, None])
    outside = FLAWS.index("gap")
    return np.append(flaws, outside)[seconds.clip(-1, len(flaws))].max(axis=1)
