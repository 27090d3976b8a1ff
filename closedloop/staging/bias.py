"""An `n3_bias` belongs to the stager that it was fitted for."""

from pathlib import PureWindowsPath

from closedloop.settings import StagingSettings
from closedloop.staging.base import Stager


def identity_of(stager: Stager, model: str) -> str:
    """Name a stager by its weights or, if it does not tell them, in a way that survives a move."""
    sha256 = getattr(stager, "sha256", None)
    return f"sha256:{sha256[:12]}" if sha256 else PureWindowsPath(model).name


def bias_warning(stager: Stager, settings: StagingSettings) -> str:
    return bias_doubt(identity_of(stager, settings.model), settings)


def bias_doubt(own: str, settings: StagingSettings) -> str:
    """Say why the bias may not suit the stager whose identity is `own`, if so."""
    if not settings.n3_bias or settings.n3_bias_model in (own, settings.model):
        return ""
    bias = f"staging.n3_bias = {settings.n3_bias:g}"
    cure = "Fit it again with `closedloop tune --refit`, or set the bias to 0."
    if settings.n3_bias_model:
        return (
            f"{bias} was fitted for the stager {settings.n3_bias_model}, but this is "
            f'"{settings.model}" ({own}). {cure}'
        )
    if settings.model.lower() == "default":
        return (
            f'{bias} names no stager, so it may have been fitted for "default-1". {cure} If it is '
            f'meant for this one, set staging.n3_bias_model = "{own}".'
        )
    return ""
