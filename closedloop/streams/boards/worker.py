"""One connection to a board, in a process of its own: BrainFlow's drivers may crash or hang."""

import ctypes
import os
import signal
import socket
import threading
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Literal

import numpy as np
import pylsl

from closedloop.arrays import Floats
from closedloop.dsp.units import MICROVOLTS
from closedloop.errors import UserError
from closedloop.formats.claims import Claims
from closedloop.streams import lsl
from closedloop.streams.boards.request import Request
from closedloop.streams.boards.stamps import Stamper
from closedloop.streams.outlet import LAST_CHUNK_S, eeg_info

if TYPE_CHECKING:
    from closedloop.streams.boards.board import Board

POLL_S = 0.005
SILENCE_S = 3.0
FIRST_SILENCE_S = 10.0
LET_GO_S = 5.0
_PAUSE_S = 0.25
_CATCH_UP_S = 0.1


@dataclass(frozen=True)
class News:
    kind: Literal["off", "connecting", "streaming", "lost", "failed", "ended"] = "off"
    text: str = ""
    stream: str = ""


def work(request: Request, pipe: Connection, sent: ctypes.c_int64) -> None:
    """Send `News` down the pipe, until its other end is closed or the board is lost."""
    _leave_the_terminal()
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    threading.Thread(target=_end_with, args=(pipe, stop), daemon=True).start()
    with closing(Claims()) as claims:
        try:
            from closedloop.streams.boards.board import Board

            with closing(Board(request)) as board:
                _claim(claims, request.place or board.name)
                _tell(pipe, _publish(request, board, pipe, sent, stop))
        except Exception as error:
            is_foreseen = isinstance(error, UserError | OSError)
            _tell(pipe, News("failed", str(error) if is_foreseen else f"BrainFlow: {error!r}"))


def _publish(
    request: Request, board: "Board", pipe: Connection, sent: ctypes.c_int64, stop: threading.Event
) -> News:
    name = request.name or board.name
    _tell(pipe, News("connecting", f"Connecting to {board.name}…", name))
    lsl.set_scope(request.scope)
    source_id = f"closedloop-bridge {name} on {socket.gethostname()}"
    info = eeg_info(name, board.labels, [MICROVOLTS] * len(board.labels), board.rate_hz, source_id)
    stamp = Stamper(board.rate_hz)
    outlet = None
    silent_s = 0.0  # counted in polls, so that a stall of this machine is not taken for a loss
    heard_s = 0.0
    board.open(sent.value)
    while silent_s < (SILENCE_S if outlet else FIRST_SILENCE_S):
        if stop.is_set():
            return News("failed", "The connection was told to end.")
        if sent.value == board.samples:
            time.sleep(LAST_CHUNK_S)
            return News("ended", "The file has ended.")
        time.sleep(POLL_S)
        silent_s += POLL_S
        samples_uv, packet_numbers = board.read()
        if len(packet_numbers) == 0:
            continue
        if outlet and lsl.now_s() - heard_s > _PAUSE_S:
            samples_uv, packet_numbers = _with_backlog(board, samples_uv, packet_numbers)
        silent_s, heard_s = 0.0, lsl.now_s()
        stamps_s = stamp(packet_numbers, heard_s)
        if outlet is None:
            outlet = pylsl.StreamOutlet(info)
            _tell(pipe, News("streaming", _announcement(name, board), name))
        outlet.push_chunk(samples_uv.T, stamps_s.tolist())
        sent.value += len(stamps_s)
    return News("failed", f"{board.name} sends nothing. Check its battery and its range.")


def _with_backlog(board: "Board", samples_uv: Floats, numbers: Floats) -> tuple[Floats, Floats]:
    """After a pause, samples rush in. Were the first stamped as new, they would feign a gap."""
    for _ in range(round(SILENCE_S / _CATCH_UP_S)):
        time.sleep(_CATCH_UP_S)
        more_uv, more = board.read()
        samples_uv, numbers = np.hstack((samples_uv, more_uv)), np.append(numbers, more)
        if len(more) < 1.5 * _CATCH_UP_S * board.rate_hz:
            break
    return samples_uv, numbers


def _claim(claims: Claims, place: str) -> None:
    """Two readers of a port would each get half of it. One that is ending is waited for."""
    if not claims.take(f"board {place}", LET_GO_S / 2):
        raise UserError(f"Another bridge has {place}. Stop that one, or use its stream.")


def _announcement(name: str, board: "Board") -> str:
    text = f'Streaming "{name}" at {board.rate_hz:g} Hz, in µV: {", ".join(board.labels)}.'
    if all(label.startswith("#") for label in board.labels):
        text += " Only you know how the pins are wired: name them with --labels."
    return text


def _tell(pipe: Connection, news: News) -> None:
    with suppress(OSError):
        pipe.send(news)


def _leave_the_terminal() -> None:
    """Ctrl-C is for the program that started this one, and a driver's chatter must never wait."""
    for name in ("SIGINT", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for descriptor in (1, 2):
        os.dup2(nowhere, descriptor)


def _end_with(pipe: Connection, stop: threading.Event) -> None:
    """The pipe closes however that program ends."""
    with suppress(OSError):
        pipe.poll(None)
    stop.set()
    time.sleep(LET_GO_S)
    os._exit(1)
