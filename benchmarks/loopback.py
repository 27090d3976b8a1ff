"""Replay the frontal recording into a stim and a sham run, and listen to their null sinks."""

import argparse
import os
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from closedloop.streams.lsl import MACHINE_CONFIG, QUIET_CONFIG
from tests.rigs.end_to_end import stim_and_sham
from tests.rigs.null_sink import NullSink, burst_onsets_s, jitter_ms


@contextmanager
def private_machine():
    """Yield a scratch folder and a null sink, with LSL kept on this machine."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "lsl_api.cfg").write_text(MACHINE_CONFIG + QUIET_CONFIG)
        sink = NullSink(folder).start()
        os.environ.update(sink.env, LSLAPICFG=f"{folder}/lsl_api.cfg")
        try:
            yield Path(folder), sink
        finally:
            sink.stop()


def sounds_begun(session):
    return sum(trial.type == "on" for trial in session.begun)


def describe(condition, session, audio):
    rows = session.rows("on", "off")
    logged_s, heard_s = session.onsets_s("on"), burst_onsets_s(audio)
    print(
        f"{condition}: {sounds_begun(session)} on rows that began, {len(heard_s)} bursts, "
        f"{np.count_nonzero(audio)} non-zero samples, "
        f"{sum(row['status'] == 'late' for row in rows)} of {len(rows)} targets late, "
        f"faults {[row['detail'] for row in session.rows('fault')]}, "
        f"card lead {session.about['device']['lead_ms']} ms"
    )
    if len(heard_s) == len(logged_s) > 0:
        print(f"  onset jitter (SD): {jitter_ms(heard_s, logged_s):.3f} ms")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=300)
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--command", help="another install's closedloop executable")
    arguments = parser.parse_args()
    command = [arguments.command] if arguments.command else [sys.executable, "-m", "closedloop"]
    with private_machine() as (folder, sink):
        runs = stim_and_sham(
            sink, folder, arguments.duration, 0, arguments.set, command=command, cwd=folder
        )
        for condition, (session, audio) in runs.items():
            describe(condition, session, audio)


if __name__ == "__main__":
    main()
