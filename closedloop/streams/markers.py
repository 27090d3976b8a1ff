"""The LSL marker stream, for LabRecorder and other listeners."""

import time
import uuid

import pylsl

from closedloop.control.events import Event
from closedloop.formats.session.marks import design_marks, row_mark
from closedloop.settings import MARKER_STREAM

_LINGER_S = 0.3  # an outlet drops what it has not yet sent


class MarkerOutlet:
    """Sends `on`, `off`, `on/late`, `stage/N3` and the like, stamped with when they happened."""

    def __init__(self, night: str, has_kinds: bool = False) -> None:
        """LabRecorder finds a restarted stream only by its `source_id`, which `night` fixes."""
        source_id = f"closedloop-{uuid.uuid5(uuid.NAMESPACE_URL, night).hex}"
        info = pylsl.StreamInfo(
            MARKER_STREAM, "Markers", 1, pylsl.IRREGULAR_RATE, "string", source_id
        )
        self._outlet: pylsl.StreamOutlet | None = pylsl.StreamOutlet(info)
        self._has_kinds = has_kinds

    def send(self, event: Event, lsl_time_s: float) -> None:
        if self._outlet is None:
            return
        texts = [row_mark(event.trial_type, event.status)]
        if event.trial:
            texts += design_marks(event.trial, event.status, self._has_kinds)
        for text in texts:
            # A sound is named after its file, whose name need not be valid Unicode.
            self._outlet.push_sample([text.encode(errors="replace").decode()], lsl_time_s)

    def close(self) -> None:
        if self._outlet is not None and self._outlet.have_consumers():
            time.sleep(_LINGER_S)
        self._outlet = None
