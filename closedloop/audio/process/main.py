"""The sound process's two threads: one takes requests, and the main one tends PortAudio."""

import gc
import os
import pickle
import queue
import threading
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any, BinaryIO

from closedloop.audio.process import messages as m
from closedloop.audio.process.output import Output
from closedloop.audio.process.priority import raise_priority
from closedloop.audio.process.recorder import Recorder

_NEWS_S = 0.005
_STATUS_S = 0.05
_LAST_FADE_S = 2.0


class _Server:
    def __init__(self, requests: BinaryIO, reports: BinaryIO) -> None:
        self._requests = requests
        self._reports = reports
        self._for_main: queue.SimpleQueue[m.Request] = queue.SimpleQueue()
        self._taken = 0
        self._output: Output | None = None
        self._recorder: Recorder | None = None
        self._streams: list[Any] = []
        self._status_s = 0.0

    def _listen(self) -> None:
        """When the parent ends, so does this pipe. All sound then fades, and the process ends."""
        try:
            while True:
                request = pickle.load(self._requests)
                if isinstance(request, m.Play) and self._output:
                    self._output.play(request)
                elif isinstance(request, m.Cancel) and self._output:
                    self._output.cancel()
                else:
                    self._for_main.put(request)
                self._taken += 1
        finally:
            self._for_main.put(m.Close())
            time.sleep(_LAST_FADE_S)
            os._exit(0)

    def serve(self) -> None:
        try:
            from closedloop.audio.process import portaudio
        except OSError as error:
            self._send(m.Failed(f"No sound: {error}. On Debian or Ubuntu, install libportaudio2."))
            return
        self._send(m.Cards(portaudio.list_cards("output"), portaudio.list_cards("input")))
        # Not sooner: on Windows, a thread that waits on a pipe can block a DLL as it loads.
        threading.Thread(target=self._listen, daemon=True).start()
        while True:
            request = self._next_request()
            if isinstance(request, m.Resize) and self._output:
                self._close()
                request = replace(self._output.request, buffer_s=request.buffer_s)
            match request:
                case m.Open():
                    output = Output(request)
                    self._streams.append(portaudio.start_output(request.card, output))
                    self._output = output
                case m.SetMask(gain) if self._output:
                    self._output.set_mask(gain)
                case m.Record(card):
                    self._recorder = Recorder(card.rate_hz)
                    self._streams.append(portaudio.start_input(card, self._recorder))
                case m.Close():
                    self._close()
                    return

    def fail(self, error: Exception) -> None:
        self._send(m.Failed(str(error)))

    def _next_request(self) -> m.Request:
        while self._for_main.empty():
            self._tend()
        return self._for_main.get()

    def _tend(self) -> None:
        time.sleep(_NEWS_S)
        if (output := self._output) is None:
            return
        news = output.news()
        if news or time.monotonic() - self._status_s > _STATUS_S:
            self._status_s = time.monotonic()
            status = m.Status(
                buffer_s=output.request.buffer_s,
                frames=output.frames,
                lead_s=output.clock.lead_s,
                is_steady=output.clock.is_settled,
                requests=self._taken,
            )
            self._send(*news, status)

    def _close(self) -> None:
        if output := self._output:
            output.end()
            while not output.is_idle:  # a sound cut short would click
                self._tend()
        while self._streams:
            self._streams.pop().close(ignore_errors=True)
        if self._recorder:
            self._send(self._recorder.result())

    def _send(self, *reports: m.Report) -> None:
        with suppress(OSError):  # a parent that has gone must not cut the last fade short
            self._reports.write(b"".join(map(pickle.dumps, reports)))
            self._reports.flush()


def main() -> None:
    requests = os.fdopen(os.dup(0), "rb")
    reports = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # so that no driver meets either pipe
    os.dup2(2, 1)
    raise_priority()
    gc.freeze()
    server = _Server(requests, reports)
    try:
        server.serve()
    except Exception as error:
        server.fail(error)
    finally:
        os._exit(0)  # PortAudio's own way out can hang
