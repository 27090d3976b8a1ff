"""The LSL marker stream, for LabRecorder and other listeners."""

import time
import uuid

import pylsl

from closedloop.control.events import Event
from closedloop.settings import MARKER_STREAM

_LINGER_S = 0.3  # an outlet drops what it has not yet sent


class MarkerOutlet:
    """Sends `on`, `off`, `on/late`, `stage/N3` and the like, stamped with when they happened."""

    def __init__(self, night: str) -> None:
        """LabRecorder finds a restarted stream only by its `source_id`, which `night` fixes."""
        source_id = f"closedloop-{uuid.uuid5(uuid.NAMESPACE_URL, night).hex}"
        info = pylsl.StreamInfo(
            MARKER_STREAM, "Markers", 1, pylsl.IRREGULAR_RATE, "string", source_id
        )
        self._outlet: pylsl.StreamOutlet | None = pylsl.StreamOutlet(info)

    def send(self, event: Event, lsl_time_s: float) -> None:
        bare = event.status in ("", "delivered")
        text = event.trial_type if bare else f"{event.trial_type}/{event.status}"
        if self._outlet is not None:
            self._outlet.push_sample([text], lsl_time_s)

    def close(self) -> None:
        if self._outlet is not None and self._outlet.have_consumers():
            time.sleep(_LINGER_S)
        self._outlet = None
