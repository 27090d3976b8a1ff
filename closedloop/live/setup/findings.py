"""A line of the checklist."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """`state` is `ok`, `warn`, or `fix` for what would stop the night, or keep it silent."""

    part: str
    state: str
    text: str

    @property
    def ok(self) -> bool:
        return self.state != "fix"
