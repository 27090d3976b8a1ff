"""A night on BrainFlow's playback board, whose bridge is killed halfway; then `run --replay`."""

import argparse
import time
from collections import Counter

from benchmarks.loopback import private_machine
from closedloop import read_session
from closedloop.analysis.precision import Precision
from closedloop.analysis.targets import true_phases_deg
from closedloop.formats.recordings.choose import open_recording
from tests.rigs.boards import frontal_uv, playback_command, write_playback
from tests.rigs.data import FRONTAL, FRONTAL_CHANNELS, set_flags
from tests.rigs.live import CARD, process, unique_name


def show(title, folder, start_s, stop_s):
    session = read_session(folder)
    onsets_s = session.onsets_s()
    onsets_s = onsets_s[(start_s <= onsets_s) & (onsets_s < stop_s)]
    phases_deg = true_phases_deg(open_recording(folder / "eeg.vhdr"), "F3", onsets_s)
    precision = Precision.of(phases_deg, (stop_s - start_s) / 60)
    print(f"{title}: {len(onsets_s)} targets, the first after {onsets_s[0] - start_s:.0f} s")
    print(f"  {precision}")
    changes = [row for row in session.rows("gate") if start_s <= float(row["onset"]) < stop_s]
    print(f"  the gate: {dict(Counter(row['status'] for row in changes))}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", type=float, default=300, metavar="S")
    half_s = parser.parse_args().half
    overrides = [*FRONTAL_CHANNELS, "detector.kind=forecast", "gate.stages=[N2,N3]"]
    overrides += ["protocol.off=0", *CARD, f"stream.name={(name := unique_name())}"]
    run = "run", "--headless", "--condition", "stim", *set_flags(overrides)
    with private_machine() as (folder, _):
        inputs = write_playback(folder / "frontal.csv", frontal_uv(half_s + 60))
        bridged, replayed = folder / "bridged", folder / "replayed"
        with process(*run, "--out", bridged, "--duration", 2 * half_s) as night:
            with process(*playback_command(inputs, name)):  # which ends in SIGKILL
                next(line for line in night.stdout if line.startswith("Recording"))
                time.sleep(half_s)
            with process(*playback_command(inputs, name)):
                night.communicate()
        session = read_session(bridged)
        for row in session.rows("gap", "fault", "recovered"):
            print(row["onset"], row["trial_type"], row["duration"], row["detail"])
        gap = max(session.rows("gap"), key=lambda row: float(row["duration"]))
        killed_s = float(gap["onset"])
        show("before the kill", bridged, 0, killed_s)
        show("after it", bridged, killed_s + float(gap["duration"]), 2 * half_s)
        with process(*run, "--out", replayed, "--duration", half_s, "--replay", FRONTAL) as night:
            night.communicate()
        show("run --replay", replayed, 0, half_s)


if __name__ == "__main__":
    main()
