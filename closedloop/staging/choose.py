"""Make the stager that the settings name."""

from pathlib import Path

from closedloop.errors import UserError
from closedloop.resources import shipped
from closedloop.settings import StagingSettings
from closedloop.staging.base import Stager


def make_stager(settings: StagingSettings) -> Stager:
    path = Path(settings.model)
    if settings.model == "default":
        path = shipped("models", "stager", "stager.safetensors")
    if not path.is_file():
        raise UserError(f'staging.model = "{settings.model}" is neither "default" nor a file.')
    from closedloop.staging.network import NetworkStager  # loads torch

    return NetworkStager(path)
