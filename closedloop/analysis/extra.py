"""MNE and YASA, which are the `analysis` extra. A report does without them, and says so."""

import importlib
from importlib import metadata, util
from types import ModuleType

PACKAGES = ("mne", "yasa")
WOULD_ADD = (
    'With pip install "closedloop[analysis]", this page would add scalp maps, slow oscillations '
    "and spindles as events, and in a comparison, cluster tests."
)
_broken: set[str] = set()


def load(name: str) -> ModuleType | None:
    """Each takes seconds to load, so ask only when there is work for it."""
    try:
        return importlib.import_module(name)
    except (ImportError, OSError):
        _broken.add(name)
        return None


def is_there() -> bool:
    try:
        return not _broken and all(map(util.find_spec, PACKAGES))
    except ImportError:
        return False


def version_of(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return ""
