import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from closedloop.streams.lsl import MACHINE_CONFIG, QUIET_CONFIG
from tests.rigs.data import DATA
from tests.rigs.null_sink import NullSink

settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    for item in items:
        if "null_sink" in item.fixturenames:
            item.add_marker("realtime")


def lacking(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(what)


@pytest.fixture(scope="session", autouse=True)
def private_machine():
    """Keep LSL on this machine and sound in a null sink, here and in child processes."""
    # Not tmp_path: a unix socket's path must be short.
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        # Its own session id hides each test process's streams from the others.
        config = MACHINE_CONFIG.replace("[lab]\n", f"[lab]\nSessionID = tests-{os.getpid()}\n")
        Path(folder, "lsl_api.cfg").write_text(config + QUIET_CONFIG)
        patch.setenv("LSLAPICFG", f"{folder}/lsl_api.cfg")
        patch.setenv("CLOSEDLOOP_RIG", f"{folder}/rig.toml")
        if not (shutil.which("pulseaudio") and shutil.which("parec")):
            yield None
            return
        sink = NullSink(folder).start()
        for name, value in sink.env.items():
            patch.setenv(name, value)
        yield sink
        sink.stop()


@pytest.fixture
def null_sink(private_machine):
    return private_machine or lacking("PulseAudio is not installed; `make test` installs it")


@pytest.fixture(scope="session")
def cases_dir(data_dir):
    return data_dir.parent / "cases"


@pytest.fixture(scope="session")
def data_dir():
    if not (DATA / "ucddb").is_dir():
        lacking(f"no real recordings in {DATA}; set CLOSEDLOOP_DATA (see docs/development.md)")
    return DATA
