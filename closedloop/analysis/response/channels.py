"""The response and the band powers on every EEG channel."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from closedloop.analysis.response import sweeps
from closedloop.analysis.response.artefacts import CLEAN, flaws_by_second
from closedloop.analysis.response.stretches import clean_segments
from closedloop.analysis.signal_pass import derived_blocks
from closedloop.arrays import Floats
from closedloop.dsp.labels import EARS, electrodes, is_eeg_label, is_scalp, is_scalp_label
from closedloop.dsp.montage import Derivation, resolve
from closedloop.dsp.units import MICROVOLTS
from closedloop.errors import UserError
from closedloop.formats.recordings.base import Recording
from closedloop.formats.recordings.choose import open_recording
from closedloop.formats.session.reader import Session
from closedloop.measures import OF_SWEEP

_AT_ONCE = 16  # channels; more would cost memory, and fewer would read a long file too often
_LAST_TERM = re.compile(r"[-–:]\s*([^()]*(\([^()]*\)[ /\d]*)?)$")
_IN_BANK = re.compile(r"[a-h]\d\d?")


@dataclass(frozen=True)
class Channels:
    """Each array has a row for each channel. A value is NaN where that channel has a flaw."""

    names: np.ndarray
    places: np.ndarray
    """The electrode at which a map shows it, or ""."""
    values: Floats
    """For each trial, each measure of a sweep."""
    slow_wave_powers: Floats
    """For each segment."""


def measure_channels(session: Session) -> Channels | None:
    """A lone channel tells nothing new."""
    recording = open_recording(session.folder)
    found = _eeg_channels(session, recording)
    if len(found) < 2 or recording.duration_s < 1:
        return None
    derivations = [derivation for derivation, _ in found]
    groups = (derivations[i : i + _AT_ONCE] for i in range(0, len(derivations), _AT_ONCE))
    rows = [row for group in groups for row in _measure(session, recording, group)]
    values, powers = map(np.array, zip(*rows, strict=True))
    names = [derivation.name for derivation in derivations]
    places = _comparable([place for _, place in found], names)
    return Channels(np.array(names), np.array(places), values, powers)


def _measure(
    session: Session, recording: Recording, group: Sequence[Derivation]
) -> list[tuple[Floats, Floats]]:
    onsets_s = session.onsets_s()
    values = {d.name: np.full((len(onsets_s), len(OF_SWEEP)), np.nan) for d in group}
    sizes_uv: dict[str, list[Floats]] = {d.name: [] for d in group}
    powers: dict[str, list[Floats]] = {d.name: [] for d in group}
    for block in derived_blocks(recording, group):
        is_own = block.holds(onsets_s)
        values[block.channel][is_own] = sweeps.measures(block.sweeps_uv(onsets_s[is_own]))
        sizes_uv[block.channel].append(block.sizes_uv())
        powers[block.channel].append(block.segment_powers()[:, 0])
    rows = []
    for name, own in values.items():
        flaws = flaws_by_second(session, np.concatenate(sizes_uv[name]))
        own[sweeps.flaws_of(flaws, onsets_s) != CLEAN] = np.nan
        slow_wave = np.concatenate(powers[name])
        rows.append((own, np.where(clean_segments(flaws, len(slow_wave)), slow_wave, np.nan)))
    return rows


def _eeg_channels(session: Session, recording: Recording) -> list[tuple[Derivation, str]]:
    """Each comes against the phase channel's reference if it can, and else as it was recorded."""
    labels = recording.labels
    firsts = [electrodes(label, {})[0] for label in labels]
    is_bank = "a3" in firsts  # BioSemi's A1, A2, A3...: there, C3 is no place and A1 no ear
    channels = session.settings.channels
    used = {
        way.inputs[0] for name in (channels.phase, *channels.eeg) if (way := _way(name, labels))
    }
    reference = _reference_of(channels.phase, {} if is_bank else EARS)
    found: dict[str, tuple[Derivation, str]] = {}
    for number, (label, first) in enumerate(zip(labels, firsts, strict=True)):
        is_eeg = is_eeg_label(label) and EARS.get(first, first) not in EARS.values()
        is_eeg |= number in used or (is_bank and bool(_IN_BANK.fullmatch(first)))
        if not is_eeg or recording.units[number] != MICROVOLTS:
            continue
        is_placed = is_scalp_label(label) and not is_bank
        name = "-".join(map(_spelled, electrodes(label, EARS))) if is_placed else label
        site = _spelled(first) if is_placed else label
        way = _way(f"{site}-{reference}", labels) if reference else None
        way = way or Derivation(name, ((number, 1.0),))
        found.setdefault(way.name, (way, site if is_placed else ""))
    return list(found.values())


def _way(name: str, labels: Sequence[str]) -> Derivation | None:
    try:
        return resolve(name, labels)
    except UserError:
        return None


def _reference_of(channel: str, aliases: dict[str, str]) -> str:
    if re.search("[,+]", channel):  # one side of it is a mean, or both are
        last = _LAST_TERM.search(channel.strip())
        return last[1] if last else ""
    parts = electrodes(channel, aliases)
    return _spelled(parts[1]) if len(parts) == 2 else ""


def _spelled(electrode: str) -> str:
    """`fpz` is Fpz, and `fc1` is FC1."""
    return electrode.upper().replace("FP", "Fp").replace("Z", "z")


def _comparable(places: Sequence[str], names: Sequence[str]) -> list[str]:
    """A map holds channels against ears, or against one electrode; no chain of bipolar ones."""
    seconds = [name.partition("-")[2] for name in names]
    references = [second if is_scalp(second.lower()) else "" for second in seconds]
    usual = Counter(references).most_common(1)[0][0]
    return [place * (own == usual) for place, own in zip(places, references, strict=True)]
