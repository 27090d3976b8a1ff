"""Make the stager that the settings name. Each kind's libraries load only when it is chosen."""

from pathlib import Path

from closedloop.errors import UserError, nearest
from closedloop.plugins import PLUGIN, load_plugin
from closedloop.resources import shipped
from closedloop.settings import MODELS, StagingSettings
from closedloop.staging.base import Stager
from closedloop.staging.store import StoredModel, load_model

SHIPPED = {"default": "pair", "default-1": "stager", "patanaik": "patanaik"}


def make_stager(settings: StagingSettings) -> Stager:
    name = settings.model
    if name.lower() == "gssc":
        from closedloop.staging.gssc import GsscStager

        return GsscStager()
    if PLUGIN.fullmatch(name):
        stager: Stager = load_plugin("staging.model", name, "stage", settings)
        return stager
    return stager_of(find_model(name))


def find_model(name: str) -> StoredModel:
    """Load a shipped model by its name, or any other by its path."""
    if name.lower() in SHIPPED:
        return load_model(shipped("models", SHIPPED[name.lower()]))
    path = Path(name).expanduser()
    if not path.exists():
        raise UserError(
            f'staging.model = "{name}" is no file or folder, no file.py:Class, and not one of '
            f'{", ".join(MODELS)}. Did you mean "{nearest(name, MODELS)}"?'
        )
    return load_model(path)


def stager_of(model: StoredModel) -> Stager:
    if model.kind in ("gru", "pair"):
        from closedloop.staging.network import NetworkStager

        return NetworkStager(model)
    from closedloop.staging.published.inputs import KINDS
    from closedloop.staging.published.stager import PatanaikStager, PublishedStager

    if model.kind not in KINDS:
        raise UserError(f'This closedloop knows no model of the kind "{model.kind}". Upgrade.')
    return PatanaikStager(model) if model.kind == "patanaik" else PublishedStager(model)
