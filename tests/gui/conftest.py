import multiprocessing
import threading
import time
from contextlib import contextmanager

import pytest

from closedloop.live.console.frames import Display
from closedloop.live.console.link import serve
from tests.rigs.live import PATIENCE_S


@pytest.fixture(scope="session")
def app():
    from closedloop.gui.theme import application

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("QT_QPA_PLATFORM", "offscreen")
        return application()


@pytest.fixture
def spin(app):
    """Run Qt until a condition holds. An exception in a slot fails the test."""
    errors = []

    def until(condition, timeout_s=PATIENCE_S):
        deadline = time.monotonic() + timeout_s
        while not condition():
            assert time.monotonic() < deadline, "the awaited state never came"
            app.processEvents()
            assert not errors
            time.sleep(0.01)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sys.excepthook", lambda kind, error, trace: errors.append(error))
        yield until


@pytest.fixture
def console(spin):
    """Open a night with `opening(watcher=...)`, and its console in this process."""
    from closedloop.gui.console.window import Console

    @contextmanager
    def opened(opening, is_blinded=False):
        display, (ours, theirs) = Display(not is_blinded), multiprocessing.Pipe()
        with ours, theirs, opening(watcher=display) as session:
            server = threading.Thread(target=serve, args=(ours, session, display, lambda: None))
            server.start()
            window = Console(theirs)
            window.show()
            try:
                spin(lambda: window.frames)
                yield session, window
            finally:
                session.stop()
                spin(lambda: not server.is_alive())
                ours.close()
                spin(window.isHidden)

    return opened


@pytest.fixture
def opened_outside(monkeypatch):
    """The paths that a browser or a file manager was asked to show."""
    paths = []
    monkeypatch.setattr("closedloop.gui.theme.open_outside", lambda path: not paths.append(path))
    return paths
