"""Send a signal as an amplifier would: paced by the clock, in small chunks."""

import threading
import uuid
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
import pylsl

from closedloop.arrays import Floats
from closedloop.dsp.units import MICROVOLTS
from closedloop.streams.lsl import now_s

CHUNK_S = 0.01
LAST_CHUNK_S = 0.3  # lets the last chunk reach its listeners


def eeg_info(
    name: str, labels: Sequence[str], units: Sequence[str], rate_hz: float, source_id: str
) -> pylsl.StreamInfo:
    info = pylsl.StreamInfo(name, "EEG", len(labels), rate_hz, "float32", source_id)
    info.set_channel_labels(list(labels))
    info.set_channel_units(["microvolts" if unit == MICROVOLTS else unit for unit in units])
    return info


class PacedOutlet:
    """An LSL EEG stream fed by a thread. `read(start, stop)` returns (channels, samples).

    Where every channel is NaN nothing is sent, so a gap in a recording stays a gap.
    """

    def __init__(
        self,
        name: str,
        labels: Sequence[str],
        units: Sequence[str],
        rate_hz: float,
        read: Callable[[int, int], Floats],
        samples: int | None = None,
        speed: float = 1.0,
    ) -> None:
        info = eeg_info(name, labels, units, rate_hz, uuid.uuid4().hex)
        info.desc().append_child("closedloop").append_child_value("speed", repr(speed))
        self.name = name
        self.start_s = now_s()
        """The LSL time of sample zero."""
        self.sent = 0
        self.error: Exception | None = None
        self.finished = threading.Event()
        self._outlet = pylsl.StreamOutlet(info)
        self._pace_hz = rate_hz * speed
        self._read = read
        self._samples = np.inf if samples is None else samples
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self, wait_for_listener: bool = False) -> Self:
        self._thread = threading.Thread(
            target=self._send, args=(wait_for_listener,), name="outlet", daemon=True
        )
        self._thread.start()
        return self

    def close(self) -> None:
        self._stop.set()
        if self._thread is not None:
            self._thread.join()
        self._outlet = None

    def _send(self, wait_for_listener: bool) -> None:
        try:
            while wait_for_listener and not self._outlet.have_consumers():
                if self._stop.wait(CHUNK_S):
                    return
            self.start_s = now_s()
            while self.sent < self._samples and not self._stop.wait(CHUNK_S):
                due = int(min((now_s() - self.start_s) * self._pace_hz + 1, self._samples))
                if due > self.sent:
                    block = self._read(self.sent, due)
                    stamps_s = self.start_s + np.arange(self.sent, due) / self._pace_hz
                    present = ~np.isnan(block).all(axis=0)
                    self._outlet.push_chunk(block.T[present], stamps_s[present].tolist())
                    self.sent = due
            self._stop.wait(LAST_CHUNK_S)
        except Exception as error:
            self.error = error
        finally:
            self.finished.set()
