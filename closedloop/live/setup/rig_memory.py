"""This computer's rig, as the set-up window last had it."""

from pathlib import Path

from closedloop.config import Stated, changed, laid_over, load_settings, save_settings
from closedloop.owners import AMPLIFIER, DEFAULTS, RIG, Values, only, sections, values_of
from closedloop.settings import Settings

_HEADING = ("This computer's rig. The set-up window writes it again each time that it closes.",)


def remembered_rig(path: Path) -> Values:
    return values_of(load_settings(path), RIG) if path.exists() else {}


def remember_rig(rig: Values, path: Path) -> None:
    save_settings(changed(Settings(), only(rig, RIG)), path, _HEADING)


def rig_under(stated: Stated, rig: Values) -> Values:
    """Return `rig`, changed by what is stated.

    A config that names any of the rig may be another amplifier's, as may any setting of the stream.
    The last one's scale, polarity or channels must not stay behind.
    """
    replaced = AMPLIFIER if only(stated.config, RIG) else set()
    if only(stated.overrides, sections("stream")):
        replaced = replaced | sections("stream")
    return only(laid_over(rig | only(DEFAULTS, replaced), stated.values), RIG)
