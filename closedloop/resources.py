"""Where the shipped configs, models and stimuli are."""

from pathlib import Path


def shipped(*parts: str) -> Path:
    """Return the path of a shipped file, such as `shipped("configs", "default.toml")`."""
    package = Path(__file__).parent
    in_wheel = package / "_data"
    return (in_wheel if in_wheel.is_dir() else package.parent).joinpath(*parts)
