"""Choose the montage that the settings ask for from the channels on offer."""

import logging
from collections.abc import Sequence

from closedloop.dsp.montage import Derivation, MissingChannel, Montage, resolve
from closedloop.errors import UserError
from closedloop.settings import ChannelSettings

log = logging.getLogger(__name__)


def choose_montage(
    settings: ChannelSettings, labels: Sequence[str], with_phase: bool = True
) -> Montage:
    """Resolve every channel. Without `with_phase`, the first EEG stands in for that one."""
    problems: list[str] = []

    def find(key: str, names: Sequence[str], least: int) -> tuple[Derivation, ...]:
        found, missing = [], []
        for name in names:
            try:
                found.append(resolve(name, labels))
            except MissingChannel as error:
                missing.append((name, error))
        # The default lists are wishes; a list that the user wrote is a demand.
        is_default = tuple(names) == getattr(ChannelSettings(), key)
        if missing and (len(found) < least or not is_default):
            problems.append(f"channels.{key}: {missing[0][1]}")
        elif missing:
            absent = ", ".join(name for name, _ in missing)
            log.info("channels.%s: going on without %s.", key, absent)
        return tuple(found)

    phase = find("phase", [settings.phase], 1) if with_phase else ()
    eeg, eog = find("eeg", settings.eeg, 1), find("eog", settings.eog, 0)
    if problems:
        raise UserError("\n".join([*problems, f"The channels are: {', '.join(labels)}."]))
    return Montage((phase or eeg)[0], eeg, eog)
