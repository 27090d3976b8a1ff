"""The EEG stream: samples in µV on an unbroken time axis, across losses of the source."""

import logging
import time
from dataclasses import dataclass

import numpy as np
import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeout

from closedloop.devices import lsl
from closedloop.devices.sample_clock import Piece, SampleClock
from closedloop.dsp.units import MICROVOLTS, microvolts_per
from closedloop.errors import UserError
from closedloop.settings import StreamSettings

log = logging.getLogger(__name__)

_OPEN_TIMEOUT_S = 5.0
_SILENCE_BEFORE_SEARCH_S = 1.0
_MAX_PULL_S = 2.0


@dataclass(frozen=True)
class StreamLayout:
    """What a stream says of itself. `speed` is above 1 only for a hurried replay."""

    name: str
    labels: tuple[str, ...]
    stated_units: tuple[str, ...]
    rate_hz: float
    speed: float = 1.0

    @classmethod
    def of(cls, info: pylsl.StreamInfo) -> "StreamLayout":
        labels, units = [], []
        channel = info.desc().child("channels").child("channel")
        for number in range(1, info.channel_count() + 1):
            labels.append(channel.child_value("label").strip() or f"#{number}")
            units.append(channel.child_value("unit").strip())
            channel = channel.next_sibling("channel")
        speed = float(info.desc().child("closedloop").child_value("speed") or 1)
        return cls(info.name(), tuple(labels), tuple(units), info.nominal_srate(), speed)


class EegInlet:
    """Opens the stream that the settings mean, and reopens it whenever it comes back."""

    def __init__(self, settings: StreamSettings) -> None:
        lsl.set_scope(settings.scope)
        found = lsl.find_stream(settings)
        if found.channel_format() == pylsl.cf_string or found.nominal_srate() <= 0:
            raise UserError(f"{lsl.describe(found)} is not a regularly sampled signal.")
        self._inlet: pylsl.StreamInlet | None = None
        try:
            self._inlet, self.layout = _open(found)
        except (LostError, LslTimeout):
            raise UserError(f"{lsl.describe(found)} was found, but does not answer.") from None
        self._uid = found.uid()
        self.about = {
            "name": found.name(),
            "source_id": found.source_id(),
            "hostname": found.hostname(),
            "rate_hz": self.layout.rate_hz,
            "channels": self.layout.labels,
            "stated_units": self.layout.stated_units,
        }
        # LSL's convention for EEG with no stated unit is microvolts.
        scales = [microvolts_per(unit or MICROVOLTS) for unit in self.layout.stated_units]
        self._scales = np.array([[scale or 1.0] for scale in scales])
        self.units = tuple(
            MICROVOLTS if scale else unit
            for scale, unit in zip(scales, self.layout.stated_units, strict=True)
        )
        self.clock = SampleClock(self.layout.rate_hz * self.layout.speed)
        self.fault: str | None = None
        self._buffer_samples = round(_MAX_PULL_S * self.layout.rate_hz * self.layout.speed)
        self._arrival_s = lsl.now_s()
        self._search: pylsl.ContinuousResolver | None = None

    def pull(self, min_samples: int, timeout_s: float) -> list[Piece]:
        """Wait for `min_samples`, or for the time-out, and return all that has come."""
        if self._inlet is None:
            time.sleep(timeout_s)
        else:
            try:
                samples, stamps_s = self._inlet.pull_chunk(
                    timeout_s, self._buffer_samples, min_samples=min_samples, as_numpy=True
                )
            except (LostError, LslTimeout):
                self._inlet, self.fault = None, f'The stream "{self.layout.name}" is lost'
            else:
                if len(stamps_s):
                    self._arrival_s, self._search, self.fault = lsl.now_s(), None, None
                    return self.clock.take(samples.T * self._scales, stamps_s, self._arrival_s)
        if lsl.now_s() - self._arrival_s < _SILENCE_BEFORE_SEARCH_S:
            return []
        self._look_again()
        return self.clock.flush()

    def close(self) -> None:
        self._inlet = self._search = None

    def _look_again(self) -> None:
        if self._search is None:
            self._search = pylsl.ContinuousResolver(forget_after=1.0)
        found = lsl.matching(self.layout.name, self._search.results())
        found = [info for info in found if self._inlet is None or info.uid() != self._uid]
        if len(found) != 1:
            return
        try:
            inlet, layout = _open(found[0])
        except (LostError, LslTimeout):
            return
        if layout != self.layout:
            self.fault = f'"{layout.name}" is back with other channels or another rate'
            return
        log.info("Reconnected to %s.", lsl.describe(found[0]))
        self._inlet, self._uid, self._arrival_s = inlet, found[0].uid(), lsl.now_s()


def _open(found: pylsl.StreamInfo) -> tuple[pylsl.StreamInlet, StreamLayout]:
    # liblsl's own recovery is silent, and never resumes under a new source_id.
    inlet = pylsl.StreamInlet(found, recover=False, processing_flags=pylsl.proc_clocksync)
    layout = StreamLayout.of(inlet.info(_OPEN_TIMEOUT_S))
    # The first correction takes most of a second, which must not fall inside the first pull.
    inlet.time_correction(_OPEN_TIMEOUT_S)
    inlet.open_stream(_OPEN_TIMEOUT_S)
    return inlet, layout
