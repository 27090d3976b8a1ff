import ast
import subprocess
import sys

import closedloop
from tests.rigs.data import ROOT

ORDER = (
    *("dsp", "staging", "detectors", "protocol", "control", "formats", "streams", "triggers"),
    *("audio", "service", "live", "offline", "analysis", "training", "gui", "cli"),
)
PURE = ("dsp", "protocol", "control")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def modules(*packages):
    return [(p, path) for p in packages for path in (ROOT / "closedloop" / p).rglob("*.py")]


def test_each_package_has_its_place_and_imports_only_earlier_ones():
    assert {path.parent.name for path in ROOT.glob("closedloop/*/__init__.py")} == set(ORDER)
    outward = [
        (path.name, name)
        for package, path in modules(*ORDER)
        for name in imports(path)
        if name[0] == "closedloop" and name[1] in ORDER[ORDER.index(package) + 1 :]
    ]
    assert outward == []


def test_the_engine_reads_no_clock_and_starts_no_thread():
    used = {name[0] for _, path in modules(*PURE) for name in imports(path)}
    assert not used & {"time", "datetime", "threading", "multiprocessing", "pylsl", "pathlib", "os"}


def test_replay_simulate_and_bridge_load_no_torch_portaudio_qt_or_brainflow():
    code = "import sys; from closedloop.cli import bridge, replay, simulate; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"torch", "sounddevice", "PyQt5", "brainflow"} & set(loaded)


def test_each_public_name_exists_and_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for name in closedloop.__all__:
        assert getattr(closedloop, name).__name__ == name
        assert f"`{name}" in manual
