"""Hold what a sink played against the record, on a card that may have dropped out."""

import numpy as np

from tests.rigs.null_sink import RATE_HZ, burst_onsets_s


def assert_bursts(audio, whole, spoiled):
    """A sound that met a drop-out may be heard once, in two pieces, or not at all."""
    assert whole <= len(burst_onsets_s(audio)) <= whole + 2 * spoiled


def assert_one_burst_a_row(audio, session):
    statuses = [row["status"] for row in session.rows("on")]
    whole = statuses.count("delivered")
    assert_bursts(audio, whole, len(statuses) - whole - statuses.count("cancelled"))


def whole_burst(audio):
    """The longest, which no drop-out has cut, without its zeros."""
    bursts = np.split(audio, np.round(burst_onsets_s(audio) * RATE_HZ).astype(int))
    return max((burst[burst != 0] for burst in bursts), key=len)


def errors_s(audio, logged_s):
    """Each logged sound's nearest burst less its time, at the offset that fits them all best."""
    apart_s = burst_onsets_s(audio)[:, None] - logged_s
    fits = [
        (apart_s - offset_s)[np.abs(apart_s - offset_s).argmin(axis=0), np.arange(len(logged_s))]
        for offset_s in apart_s.ravel()
    ]
    return min(fits, key=lambda fit: np.abs(fit).sum())


def undisturbed(session):
    """For each `on` sound but the last: did the gate stay open until the next?

    A drop-out closes it, and can shift the sink's recording by tens of ms.
    """
    changes_s = [float(row["onset"]) for row in session.rows("gate")]
    return np.diff(np.searchsorted(changes_s, session.onsets_s("on"))) == 0
