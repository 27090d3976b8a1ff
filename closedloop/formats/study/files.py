"""The files that settings name, and differences between settings that see through a move."""

import hashlib
import json
import os
from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path, PureWindowsPath
from typing import Any

from closedloop.formats.patterns import matching_files
from closedloop.owners import Values
from closedloop.plugins import PLUGIN
from closedloop.settings import DETECTORS, MODELS, PINK_NOISE, TrialSettings

FILE_KEYS = ("stimulus.file", "staging.model", "detector.kind", "protocol.trials")
_PLAIN_KIND = TrialSettings().model_dump(mode="json")

Rename = Callable[[str], str]


def renamed(values: Mapping[str, Any], rename: Rename, expand: bool = True) -> Values:
    """Give each file another name. With `expand`, a pattern stands for the files that it finds."""
    return {key: _renamed(key, value, rename, expand) for key, value in values.items()}


def files_of(values: Mapping[str, Any]) -> list[str]:
    found: dict[str, str] = {}
    renamed(values, lambda name: found.setdefault(name, name))
    return list(found)


def _renamed(key: str, value: Any, rename: Rename, expand: bool = True) -> Any:
    if key not in FILE_KEYS or not value:
        return value
    if key == "protocol.trials":
        return [kind | {"sounds": _sounds(kind["sounds"], rename, expand)} for kind in value]
    if key == "stimulus.file":
        return rename(value)
    if plugin := PLUGIN.fullmatch(value):
        return f"{rename(plugin[1])}:{plugin[2]}" if plugin[1].endswith(".py") else value
    if value.lower() in (*DETECTORS, *MODELS) or "://" in value:
        return value
    path = Path(value).expanduser()
    models = sorted(path.glob("*.safetensors")) if expand else []
    return rename(str(models[0] if len(models) == 1 else path))


def _sounds(names: list[str], rename: Rename, expand: bool) -> list[str]:
    if expand:
        names = [file for name in names for file in [*map(str, matching_files(name))] or [name]]
    return [name if name == PINK_NOISE else rename(name) for name in dict.fromkeys(names)]


def digest_of(path: str | Path) -> str | None:
    """Return a file's SHA-256, or None if it is gone."""
    try:
        about = os.stat(path)  # noqa: PTH116
        return _digest(str(path), about.st_size, about.st_mtime_ns, about.st_ctime_ns)
    except (OSError, ValueError):
        return None


def digests_of(values: Mapping[str, Any]) -> list[str]:
    return sorted(str(digest_of(name)) for name in files_of(values))


@lru_cache(maxsize=4096)  # the set-up window asks often
def _digest(path: str, *version: int) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def differences(before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, str]:
    """Describe each key of both whose value differs, as `key: before → after`."""
    return {
        key: f"{key}: {_change(key, before[key], value)}"
        for key, value in after.items()
        if key in before and not _is_same(key, before[key], value)
    }


def _is_same(key: str, first: Any, second: Any) -> bool:
    """Files are told apart by their content or, once one is gone, by their names."""
    if first == second:
        return True

    def agree(mark: Rename, expand: bool = True) -> bool:
        return bool(_renamed(key, first, mark, expand) == _renamed(key, second, mark, expand))

    if all(map(digest_of, files_of({key: first}) + files_of({key: second}))):
        return agree(lambda name: str(digest_of(name)))
    return agree(_bare_name) or agree(_bare_name, expand=False)


def _bare_name(name: str) -> str:
    return PureWindowsPath(name).name


def _change(key: str, before: Any, after: Any) -> str:
    texts = [value_text(key, value) for value in (before, after)]
    return f"{texts[0]} → {'other content' if texts[0] == texts[1] else texts[1]}"


def value_text(key: str, value: Any) -> str:
    value = _renamed(key, value, _bare_name)
    if key == "protocol.trials":
        value = [{k: v for k, v in kind.items() if v != _PLAIN_KIND[k]} for kind in value]
    return f"{value:.10g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
