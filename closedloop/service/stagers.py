"""Make any stager that the settings can name. A server is a device, which `staging` can't reach."""

import logging

from closedloop.settings import StagingSettings
from closedloop.staging.base import Stager
from closedloop.staging.bias import bias_warning
from closedloop.staging.choose import make_stager

log = logging.getLogger(__name__)


def is_url(model: str) -> bool:
    return model.lower().startswith(("http://", "https://"))


def open_stager(settings: StagingSettings) -> Stager:
    """Warn in the log of a bias that was fitted for another stager."""
    stager = open_quietly(settings)
    if warning := bias_warning(stager, settings):
        log.warning("%s", warning)
    return stager


def open_quietly(settings: StagingSettings) -> Stager:
    if is_url(settings.model):
        from closedloop.service.client import RemoteStager

        return RemoteStager(settings.model)
    return make_stager(settings)
