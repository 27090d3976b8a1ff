"""Choose the reader for a recording."""

from pathlib import Path

from closedloop.errors import UserError
from closedloop.formats.edf import EdfRecording
from closedloop.formats.recording import Recording


def open_recording(path: str | Path) -> Recording:
    """Open an EDF or BDF file."""
    path = Path(path)
    if not path.is_file():
        raise UserError(f"There is no recording at {path}.")
    return EdfRecording(path)
