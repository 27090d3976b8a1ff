"""Where the real recordings are, and settings that suit them."""

import os
from pathlib import Path

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("CLOSEDLOOP_DATA", ROOT.parent / "shared" / "data"))
FRONTAL = DATA / "frontal" / "slow-wave-sleep.edf"
FRONTAL_CHANNELS = ["channels.phase=F3", "channels.eeg=[C3,C4]", "channels.eog=[EOG1,EOG2]"]
UCDDB_CHANNELS = ["channels.phase=C3-M2"]


def set_flags(overrides):
    return [word for text in overrides for word in ("--set", text)]
