"""The automatic buffer while the sound process is stalled: what it delivers, and its way back."""

import argparse
import os
import re
import signal
import time
from contextlib import suppress

import numpy as np
import psutil

from benchmarks.loopback import private_machine
from closedloop import read_session
from tests.rigs.live import Amplifier, night, sound_process, until
from tests.rigs.signals import slow_waves

FORECAST = ["audio.device=pulse", "detector.kind=forecast", "protocol.off=0"]


def stall(stall_s, every_s, seconds):
    rng, end_s = np.random.default_rng(0), time.monotonic() + seconds
    process = sound_process(os.getpid())
    while time.monotonic() < end_s:
        try:
            process.send_signal(signal.SIGSTOP)
            time.sleep(stall_s)
            process.send_signal(signal.SIGCONT)
        except psutil.NoSuchProcess:
            with suppress(StopIteration):
                process = sound_process(os.getpid())
        time.sleep(rng.uniform(0.5, 1.5) * every_s - stall_s)


def changes(folder):
    return ", ".join(re.findall(r"buffer changes to (\d+)", (folder / "session.log").read_text()))


def recovery(folder, every_s):
    def latency_ms(seconds):
        samples = [time.sleep(0.1) or session.snapshot.latency_s for _ in range(10 * seconds)]
        return 1000 * np.median(samples)

    with night(Amplifier(slow_waves(800)), folder / "a", FORECAST) as session:
        until(lambda: session.summary.on)
        first_ms = latency_ms(20)
        stall(0.06, every_s, 60)
        calm_s = time.monotonic()
        grown_ms = now_ms = latency_ms(5)
        while now_ms > first_ms + 5 and time.monotonic() - calm_s < 600:
            now_ms = latency_ms(5)
        print(
            f"latency {first_ms:.0f} ms; {grown_ms:.0f} ms after the stalls; {now_ms:.0f} ms "
            f"{(time.monotonic() - calm_s) / 60:.1f} min later"
        )
    print(f"buffers: {changes(folder / 'a')}")


def continuous(folder, every_s):
    delivered = []
    for buffer_ms in (0, 100):
        out, overrides = folder / str(buffer_ms), [*FORECAST, f"audio.buffer_ms={buffer_ms}"]
        with night(Amplifier(slow_waves(300)), out, overrides) as session:
            until(lambda: session.summary.on)
            from_s = session.snapshot.time_s
            stall(0.04, every_s, 120)
        delivered.append(np.sum(read_session(out).onsets_s("on") > from_s))
        print(f"audio.buffer_ms = {buffer_ms}: {delivered[-1]} delivered in 2 min. {changes(out)}")
    print(f"automatic: {delivered[0] / delivered[1]:.0%} of fixed")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["recovery", "continuous"])
    parser.add_argument("--every", type=float, default=0.5, help="mean seconds between stalls")
    arguments = parser.parse_args()
    with private_machine() as (folder, _):
        {"recovery": recovery, "continuous": continuous}[arguments.what](folder, arguments.every)


if __name__ == "__main__":
    main()
