"""Keep a board's stream going. Each connection gets a fresh process, and so fresh drivers."""

import ctypes
import multiprocessing
import threading
from collections.abc import Callable
from contextlib import closing
from multiprocessing.connection import Connection

from closedloop.formats.claims import Claims
from closedloop.streams.boards.request import Request
from closedloop.streams.boards.worker import LET_GO_S, News, work

RETRY_S = 1.0
CONNECT_S = 90.0
HUNG_S = 8.0  # a process that is well tells of a silence long before
_POLL_S = 0.05


class Bridge:
    """Gives up only on a board that never streamed. `on_news` is called from a thread."""

    def __init__(self, on_news: Callable[[News], object] = lambda news: None) -> None:
        self.request: Request | None = None
        self.news = News()
        self._on_news = on_news
        self._claims = Claims()
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self, request: Request) -> None:
        self.close()
        self.request = request
        self.news = News("connecting", "Starting…")
        self._stop.clear()
        self._thread = threading.Thread(
            target=self._keep, args=(request,), name="bridge", daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        """Wait until the board is free."""
        self._stop.set()
        if self._thread is not None:
            self._thread.join()
        self.request = None
        self.news = News()

    def _keep(self, request: Request) -> None:
        sent = multiprocessing.RawValue(ctypes.c_int64)
        with closing(self._claims):
            self._connect(request, sent)
            while self.news.kind == "lost" and not self._stop.wait(RETRY_S):
                self._connect(request, sent)

    def _connect(self, request: Request, sent: ctypes.c_int64) -> None:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=work, args=(request, theirs, sent), daemon=True)
        try:
            with ours:
                with theirs:
                    process.start()
                self._listen(ours, sent, CONNECT_S + int(request.inputs.get("timeout") or 0))
        except (EOFError, OSError):
            self._take(News("failed", "BrainFlow has crashed, or does not answer."))
        if process.pid is not None:
            process.join(LET_GO_S)
            process.kill()
            process.join()

    def _listen(self, pipe: Connection, sent: ctypes.c_int64, connect_s: float) -> None:
        """Time is counted in polls, so that a stall of this machine is not taken for a hang."""
        idle_s = 0.0
        count = first = sent.value
        while not self._stop.is_set():
            idle_s = idle_s + _POLL_S if sent.value == count else 0.0
            count = sent.value
            if idle_s > (HUNG_S if count > first else connect_s):
                raise TimeoutError
            if pipe.poll(_POLL_S):
                self._take(news := self._with_name_claimed(pipe.recv()))
                if news.kind in ("failed", "ended"):
                    return

    def _with_name_claimed(self, news: News) -> News:
        """It is kept through a loss, when a night would take up any stream of that name."""
        if not news.stream or self._claims.take(f"bridge {news.stream}", 0):
            return news
        return News("failed", f'Another bridge sends "{news.stream}". Give this its own --name.')

    def _take(self, news: News) -> None:
        if self.news.kind == "lost" and news.kind in ("connecting", "failed"):
            return  # it has been said
        if self.news.kind == "streaming" and news.kind == "failed":
            news = News("lost", f"{news.text} Trying again until it is back.")
        self.news = news
        self._on_news(news)
