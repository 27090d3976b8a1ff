"""What `tune` did with a setting. The config's comments keep that, for the next `tune` to read."""

import re
from dataclasses import dataclass
from pathlib import Path

from closedloop.config import Stated, config_text
from closedloop.owners import TUNED, only, unusual

TUNED_TO = "tuned to"
KEPT_AT = "kept at"
LEFT_AT = "left at"
"""Because it was set on purpose."""
_LINE = re.compile(
    rf"^(\w+) *= *\S+ +# ({TUNED_TO}|{KEPT_AT}|{LEFT_AT}) (-?\d+(?:\.\d+)?):", re.MULTILINE
)
_EARLIER_LINE = re.compile(
    r"^(\w+) = (-?\d+\.\d+)  # (?:fitted to the expert's|[\d.]+ targets a minute|this sleeper's)",
    re.MULTILINE,
)
"""As earlier releases wrote it."""


@dataclass(frozen=True)
class Decision:
    verb: str
    value: float
    why: str

    def __str__(self) -> str:
        return f"{self.verb} {self.value:g}: {self.why}"


def set_on_purpose(stated: Stated, config: Path | None) -> set[str]:
    """A config may name every setting, so a default in it is not taken for a decision.

    Nor is what `tune` wrote, unless someone has changed the value since.
    """
    values = only(stated.config, TUNED)
    keys = set(unusual(values))
    text = config_text(config)[0] if config else ""
    written = {name: (TUNED_TO, float(value)) for name, value in _EARLIER_LINE.findall(text)}
    written |= {name: (verb, float(value)) for name, verb, value in _LINE.findall(text)}
    for key, value in values.items():
        if (name := key.partition(".")[2]) not in written:
            continue
        verb, written_value = written[name]
        if verb == LEFT_AT or value != written_value:
            keys.add(key)
        else:
            keys.discard(key)
    return keys | set(only(stated.overrides, TUNED))
