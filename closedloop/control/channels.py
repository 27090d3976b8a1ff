"""Choose the montage that the settings ask for from the channels on offer."""

import logging
from collections.abc import Callable, Sequence

from closedloop.control.channel_advice import ProblemOf, advice, unheard
from closedloop.dsp.labels import is_geodesic
from closedloop.dsp.montage import Derivation, MissingChannel, Montage, resolve
from closedloop.settings import ChannelSettings

log = logging.getLogger(__name__)


def choose_montage(
    settings: ChannelSettings,
    labels: Sequence[str],
    with_phase: bool = True,
    stager: object = None,
    problem_of: ProblemOf = unheard,
    warn: Callable[[str], object] = log.warning,
) -> Montage:
    """Resolve every channel. Without `with_phase`, the first EEG stands in for that one.

    Where a list is left at its default and the stager names the channels it was trained on, those
    are read. `problem_of` is asked only when there is advice to give.
    """
    problems: list[str] = []
    trained_on = getattr(stager, "about", {})

    def find(key: str, names: Sequence[str], least: int) -> tuple[Derivation, ...]:
        found, missing = [], []
        # The default lists are wishes; a list that the user wrote, or a model needs, is a demand.
        is_default = tuple(names) == getattr(ChannelSettings(), key)
        whose = ""
        if is_default and trained_on.get(key):
            names, is_default, whose = trained_on[key], key == "eog", " (as the model was trained)"
        elif trained_on.get(key) and list(names) != list(trained_on[key]):
            warn(f"The model was trained on {', '.join(trained_on[key])}.")
        is_no_eye = key == "eog" and is_default and is_geodesic(labels)
        for name in names:
            try:
                found.append(resolve(name, () if is_no_eye else labels))
            except MissingChannel as error:
                missing.append((name, error))
        if missing and (len(found) < least or not is_default):
            problems.append(f"channels.{key}{whose}: {_hinted(missing[0][1], labels, problem_of)}")
        elif absent := ", ".join(name for name, _ in missing):
            is_asked_for = key == "eog" and (whose or key in settings.model_fields_set)
            tell = warn if is_asked_for else log.info
            tell(f"channels.{key}{whose}: there is no {absent}. Going on without.")
        return tuple(found)

    phase = find("phase", [settings.phase], 1) if with_phase else ()
    eeg, eog = find("eeg", settings.eeg, 1), find("eog", settings.eog, 0)
    spares = find("spare_phase", settings.spare_phase, 0) if with_phase else ()
    if problems:
        lines = [*problems, f"The channels are: {', '.join(labels)}."]
        if any(not problem.startswith("channels.eog") for problem in problems):
            lines.append(advice(labels, with_phase, problem_of))
        raise MissingChannel("\n".join(lines))
    return Montage((phase or eeg)[0], eeg, eog, spares)


def _hinted(error: MissingChannel, labels: Sequence[str], problem_of: ProblemOf) -> str:
    """Leave out a hint at a channel that is bad."""
    if error.offered and problem_of(Derivation(error.offered, ((labels.index(error.offered), 1),))):
        return error.text
    return str(error)
