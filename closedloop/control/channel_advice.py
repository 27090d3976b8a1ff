"""Suggest channels for a montage in which the usual ones are not found."""

import re
import shlex
from collections.abc import Callable, Sequence
from contextlib import suppress

from closedloop.dsp.labels import EARS, electrodes, is_eeg_label, is_geodesic, is_upside_down
from closedloop.dsp.montage import Derivation, resolve
from closedloop.errors import UserError

_FRONTAL = ("f3", "f4", "fz", "fpz", "af7", "af8", "fp1", "fp2", "af3", "af4", "f7", "f8")
_CENTRAL = ("c3", "c4", "cz")
_MAX_TRIED = 8

ProblemOf = Callable[[Derivation], str]
"""Tells what is wrong with a channel's signal, such as "is flat or railed"; or nothing."""
Suggestion = tuple[str, tuple[str, ...], tuple[str, ...]]


def unheard(channel: Derivation) -> str:
    return ""


def suggest_channels(labels: Sequence[str], problem_of: ProblemOf = unheard) -> Suggestion:
    """Return the best phase channel, EEG and EOG of these labels. None is upside down, or bad."""

    def first(*names: str) -> tuple[str, ...]:
        return _first_good(names, labels, problem_of)

    upright = [label for label in labels if is_eeg_label(label) and not is_upside_down(label)]
    if is_net := is_geodesic(labels):  # whose Cz is the reference, and so flat
        upright = [label for label in upright if electrodes(label, {}) != ("cz",)]
    eeg = first("C3-M2", "C3-M1", "C3") + first("C4-M1", "C4-M2", "C4")
    eeg = eeg or first("Cz-M2", "Cz-M1", *_ranked(upright, _CENTRAL + _FRONTAL))
    referenced = "F3-M2", "F4-M1", "F3-M1", "F4-M2", "Fz-M2", "Fz-M1", "F3", "F4", "Fz"
    phase = first(*referenced, *_ranked(upright, _FRONTAL, only=True)) or eeg
    eog = first("E1-M2", "E1", "EOG1") + first("E2-M1", "E2-M2", "E2", "EOG2")
    return (*phase, "")[0], eeg, () if is_net else eog


def advice(labels: Sequence[str], with_phase: bool, problem_of: ProblemOf = unheard) -> str:
    """Return settings that work for these labels, or say why there are none."""
    phase, eeg, _ = suggest_channels(labels, problem_of)
    settings = []
    note = ""
    if not eeg and (turned := [label for label in labels if is_upside_down(label)]):
        eeg = _first_good(_ranked(turned, _CENTRAL + _FRONTAL), labels, problem_of)
        phase = "".join(_first_good(_ranked(turned, _FRONTAL + _CENTRAL), labels, problem_of))
        note = "These channels are upside down, with the mastoid first. "
        settings.append("stream.invert=true")
    if not eeg:
        return _why_none(labels, problem_of)
    settings.insert(0, f"channels.eeg=[{','.join(eeg)}]")
    if with_phase:
        settings.insert(0, f"channels.phase={phase}")
    flags = " ".join(f"--set {_quoted(setting)}" for setting in settings)
    return f"{note}This would work: {flags}"


def _why_none(labels: Sequence[str], problem_of: ProblemOf) -> str:
    if is_geodesic(labels):
        return (
            "The electrodes are numbered. Look up F3, C3, C4 and the mastoids on the net's map, "
            'and name each pair by its numbers, in the form channels.phase = "E7-E9".'
        )
    for label in _ranked(list(filter(is_eeg_label, labels)), _CENTRAL + _FRONTAL):
        with suppress(UserError):
            if problem := problem_of(resolve(label, labels)):
                return f"No EEG channel can be advised: {label} {problem}."
    return (
        "No label says that it is EEG. Name the channels with stream.labels, or choose by "
        'position, such as channels.phase = "#3".'
    )


def _first_good(
    names: Sequence[str], labels: Sequence[str], problem_of: ProblemOf
) -> tuple[str, ...]:
    for name in names:
        with suppress(UserError):
            if not problem_of(found := resolve(name, labels)):
                # A label is shown as it is; a derivation, under its usual name.
                return (labels[found.inputs[0]] if len(found.inputs) == 1 else name,)
    return ()


def _ranked(labels: Sequence[str], order: Sequence[str], only: bool = False) -> list[str]:
    """Prefer a mastoid reference, then the electrodes in `order`; with `only`, need both."""

    def rank(label: str) -> tuple[bool, int]:
        parts = electrodes(label, EARS)
        place = min((order.index(part) for part in parts if part in order), default=len(order))
        return len(parts) == 2 and not {"m1", "m2"} & set(parts), place

    kept = [label for label in labels if not only or rank(label) < (False, len(order))]
    return sorted(kept, key=rank)[:_MAX_TRIED]


def _quoted(setting: str) -> str:
    """Quote for a shell, so that a label stays text when the advice is pasted."""
    if re.search(r'["$`\\!]', setting):
        return shlex.quote(setting)
    return f'"{setting}"'  # which Windows takes too
