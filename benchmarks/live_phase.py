"""Replay the frontal N3 into a null sink, and compare its targets with a simulation's."""

import argparse

import numpy as np

from benchmarks.loopback import private_machine, sounds_begun
from closedloop import load_settings, read_session, simulate
from closedloop.analysis.precision import Precision
from closedloop.analysis.targets import true_phases_deg
from closedloop.formats.recordings.choose import open_recording
from tests.rigs.data import FRONTAL, FRONTAL_CHANNELS, set_flags
from tests.rigs.live import process
from tests.rigs.null_sink import burst_onsets_s, jitter_ms


def precision(onsets_s, duration_s):
    onsets_s = onsets_s[onsets_s < duration_s]
    return Precision.of(true_phases_deg(open_recording(FRONTAL), "F3", onsets_s), duration_s / 60)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=960)
    duration_s = parser.parse_args().duration
    overrides = [*FRONTAL_CHANNELS, "detector.kind=forecast", "gate.stages=[N2,N3]"]
    overrides += ["protocol.off=0", "audio.device=pulse"]
    with private_machine() as (folder, sink):
        run = "run", "--headless", "--condition", "stim", "--replay", FRONTAL, "--out", folder / "a"
        with (
            sink.recording() as played,
            process(*run, "--duration", duration_s, *set_flags(overrides)) as child,
        ):
            print(child.communicate()[0].splitlines()[-3])
        live, heard_s = read_session(folder / "a"), burst_onsets_s(played())
        logged_s = live.onsets_s()
        for row in live.rows("fault", "recovered"):
            print(row["onset"], row["trial_type"], row["detail"])
        # A row's latency includes the wait for the phase: half a tick on average.
        latency_ms = np.median([float(row["latency_ms"]) for row in live.rows("on")]) - 10
        settings = load_settings(overrides=[*overrides, f"simulate.latency_ms={latency_ms}"])
        simulate(FRONTAL, folder / "b", settings)
        print(f"{len(heard_s)} bursts for {sounds_begun(live)} rows; latency {latency_ms:.0f} ms")
        print(f"onset jitter (SD): {jitter_ms(heard_s, logged_s):.2f} ms")
        print("live:     ", precision(logged_s, duration_s))
        print("simulated:", precision(read_session(folder / "b").onsets_s(), duration_s))


if __name__ == "__main__":
    main()
