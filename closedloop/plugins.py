"""Load a lab's own class, named as `file.py:Class` or `package.module:Class`."""

import importlib
import importlib.util
import inspect
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from closedloop.errors import UserError

PLUGIN = re.compile(r"(.+\.py|[\w.]{2,}):([A-Za-z_]\w*)")


def load_plugin(key: str, name: str, method: str, settings: object) -> Any:
    """Make an instance. A class whose constructor needs an argument is given `settings`."""
    place, _, class_name = name.rpartition(":")
    try:
        factory = getattr(_module(place), class_name)
        parameters = inspect.signature(factory).parameters.values()
        needs_one = any(p.default is p.empty and p.kind < p.VAR_POSITIONAL for p in parameters)
        instance = factory(settings) if needs_one else factory()
    except (Exception, SystemExit) as error:
        raise UserError(f'{key} = "{name}" does not load: {error!r}') from error
    if not callable(getattr(instance, method, None)):
        raise UserError(f'{key} = "{name}": {class_name} has no method `{method}`.')
    return instance


def _module(place: str) -> ModuleType:
    if not place.endswith(".py"):
        return importlib.import_module(place)
    spec = importlib.util.spec_from_file_location(f"_plugin_{Path(place).stem}", place)
    if spec is None or spec.loader is None:
        raise ImportError(place)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
