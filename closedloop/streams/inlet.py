"""The EEG stream: samples in µV on an unbroken time axis, across losses of the source."""

import logging
import time
from dataclasses import replace

from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeout

from closedloop.dsp.units import stream_scales
from closedloop.errors import UserError
from closedloop.settings import StreamSettings
from closedloop.streams import lsl
from closedloop.streams.connection import Connection, StreamLayout, connect
from closedloop.streams.sample_clock import Piece, SampleClock
from closedloop.streams.search import Search

log = logging.getLogger(__name__)

_SILENCE_BEFORE_SEARCH_S = 1.0
_MAX_PULL_S = 2.0  # of signal, at any speed: what the engine allocates grows with a block's length


class EegInlet:
    """Opens the stream that the settings mean, and reopens it whenever it comes back."""

    def __init__(self, settings: StreamSettings) -> None:
        lsl.set_scope(settings.scope)
        found = lsl.find_stream(settings)
        self.info = found
        self._settings = settings
        try:
            self._connection = connect(found, settings)
        except (LostError, LslTimeout):
            raise UserError(f"{lsl.describe(found)} was found, but does not answer.") from None
        self._adopt(self._connection.layout)
        self._first_channels = len(self.layout.labels)
        self.about = {
            "name": found.name(),
            "source_id": found.source_id(),
            "hostname": found.hostname(),
            "rate_hz": self.layout.rate_hz,
            "channels": self.layout.labels,
            "stated_units": self.layout.stated_units,
        }
        self.fault: str | None = None
        self._heard_s = lsl.now_s()
        self._search: Search | None = None

    def pull(self, min_samples: int, timeout_s: float) -> list[Piece]:
        """Wait for `min_samples`, or for the time-out, and return what has come, up to 2 s."""
        if self.fault:
            time.sleep(timeout_s)
        elif (pieces := self._receive(min_samples, timeout_s)) is not None:
            return pieces
        if lsl.now_s() - self._heard_s < _SILENCE_BEFORE_SEARCH_S:
            return []
        if held := self.clock.flush():
            return held
        if self._search is None:
            self._search = Search(self._connection, self._settings)
        elif fresh := self._search.found:
            self._switch_to(fresh)
        return []

    def drain(self) -> list[Piece]:
        """Return all that has arrived, at the end of a night."""
        pieces: list[Piece] = []
        for _ in range(1000):
            if self.fault or self._connection.inlet.samples_available() <= 1:
                break
            pieces += self._receive(1, 0.0) or []
        return pieces + self.clock.flush()

    def close(self) -> None:
        self._end_search()
        self.fault = "The stream is closed"
        self._connection = replace(self._connection, inlet=None)

    def _receive(self, min_samples: int, timeout_s: float) -> list[Piece] | None:
        """Return None if nothing came."""
        try:
            samples, stamps_s = self._connection.inlet.pull_chunk(
                timeout_s,
                self._buffer_samples,
                min_samples=min(min_samples, self._buffer_samples),
                as_numpy=True,
            )
        except (LostError, LslTimeout):
            self.fault = f'The stream "{self.layout.name}" is lost'
            return None
        if len(stamps_s) == 0:
            return None
        self._heard_s = lsl.now_s()
        self._end_search()
        return self.clock.take(samples.T * self._scales, stamps_s, self._heard_s)

    def _end_search(self) -> None:
        if self._search is not None:
            self._search.cancel()
            self._search = None

    def _switch_to(self, fresh: Connection) -> None:
        layout = fresh.layout
        if self._settings.labels and len(layout.labels) != self._first_channels:
            # Names given by position would now be on the wrong electrodes.
            layout = replace(layout, labels=tuple(f"#{i + 1}" for i in range(len(layout.labels))))
        if layout != self.layout:
            self._adopt(layout)
        log.info("Reconnected to %s.", lsl.describe(fresh.info))
        self._connection = fresh
        self.fault = None
        self._heard_s = lsl.now_s()
        self._end_search()

    def _adopt(self, layout: StreamLayout) -> None:
        """A new `clock` tells the loop that the layout has changed."""
        self.layout = layout
        gain = self._settings.gain
        self._scales, self.units = stream_scales(layout.stated_units, layout.factors, gain)
        self.clock = SampleClock(
            layout.rate_hz * layout.speed,
            stated_hz=layout.stated_hz * layout.speed,
            delay_s=self._settings.delay_ms / 1000,
        )
        self._buffer_samples = max(round(_MAX_PULL_S * layout.rate_hz), 1)
