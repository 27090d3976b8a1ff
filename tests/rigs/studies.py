"""Studies, made and run as from a terminal."""

import json

import numpy as np
import soundfile

from closedloop import read_session
from closedloop.cli.main import main
from closedloop.formats.study import Study
from tests.rigs.signals import slow_waves, write_edf

STAGER = "class Deep:\n    def stage(self, window):\n        return [0, 0, 0, 1, 0]\n"
PROTOCOL = """
[staging]
model = "deep.py:Deep"
[gate]
stable_s = 0
[detector]
kind = "open_loop"
interval_s = 1.0
[protocol]
on = 3
off = 1
[[protocol.trials]]
name = "cue"
sounds = ["cues/**/*.wav"]
[stimulus]
level_db = -40.0
max_level_db = -20.0
"""


def write_cue(path, hz):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, 0.3 * np.sin(2 * np.pi * hz * np.arange(4800) / 48000), 48000)


def write_protocol(folder):
    """A config with a stager and cues of its own, two of them of one name."""
    for name, hz in (("a/x.wav", 500), ("b/x.wav", 700), ("ü [1].wav", 900)):
        write_cue(folder / "cues" / name, hz)
    (folder / "deep.py").write_text(STAGER)
    (folder / "protocol.toml").write_text(PROTOCOL)
    return folder / "protocol.toml"


def command(*words):
    return main(list(map(str, words)))


def sets(*overrides):
    return [word for text in overrides for word in ("--set", text)]


def make_study(folder, *flags):
    assert command("study", "new", "--participants", 3, "--out", folder, *flags) == 0
    return folder


def run(study, participant, night, *flags, card=""):
    """Return the session of a moment's rehearsal, or None if the night was refused."""
    if not (recording := study.parent / "rehearsal.edf").exists():
        write_edf(recording, slow_waves(60))
    sound = sets(f"audio.device={card}", "audio.buffer_ms=100") if card else ["--silent"]
    which = "--study", study, "--participant", participant, "--night", night
    out = "--out", study / f"{participant}-{night}{'-again' * ('--repeat' in flags)}"
    rehearsal = "--headless", "--replay", recording, "--duration", 0.3
    if command("run", *which, *out, *rehearsal, *sound, *flags):
        return None
    return read_session(Study(study).folders(participant, night)[-1])


def edit_json(path, change):
    stored = json.loads(path.read_text(encoding="utf-8"))
    change(stored)
    path.write_text(json.dumps(stored), encoding="utf-8")
