"""This computer's rig, as the set-up window last had it."""

import os
from pathlib import Path

import platformdirs

from closedloop.config import changed, laid_over, load_settings, save_settings
from closedloop.owners import AMPLIFIER, RIG, Values, only, values_of, without
from closedloop.settings import Settings

_HEADING = ("This computer's rig. The set-up window writes it again each time that it closes.",)


def rig_file() -> Path:
    usual = platformdirs.user_config_path("closedloop", appauthor=False) / "rig.toml"
    return Path(os.environ.get("CLOSEDLOOP_RIG") or usual)


def remembered_rig(path: Path) -> Values:
    return values_of(load_settings(path), RIG) if path.exists() else {}


def remember_rig(rig: Values, path: Path) -> None:
    save_settings(changed(Settings(), only(rig, RIG)), path, _HEADING)


def rig_under(named: Values, rig: Values) -> Values:
    """Return `rig`, changed by what a config names.

    A config with a [stream] or [channels] section may be another amplifier's, so that section is
    taken whole: the last one's scale or polarity must not stay behind.
    """
    sections = {key.partition(".")[0] for key in only(named, AMPLIFIER)}
    replaced = [key for key in rig if key.partition(".")[0] in sections]
    return only(laid_over(without(rig, replaced), named), RIG)
