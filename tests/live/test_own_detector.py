import sys
import threading
import time

import numpy as np
import pytest

from closedloop import Aim, read_session
from tests.rigs.live import Amplifier, night, until
from tests.rigs.signals import slow_waves

pytestmark = pytest.mark.realtime


def test_a_detector_that_exits_ends_stimulation_but_not_the_recording(tmp_path):
    class Leaving:
        def update(self, ticks):
            sys.exit(3)

    with night(Amplifier(slow_waves(200)), tmp_path, detector=Leaving()) as session:
        until(lambda: session.snapshot.verdict.reason == "internal")
        until(lambda: session.summary.duration_s > 34)
    assert "SystemExit(3)" in " ".join(session.snapshot.faults)
    assert read_session(tmp_path).rows("end")[0]["status"] == "stopped"


def test_a_detector_that_hangs_is_a_fault_and_misses_no_tick_once_it_is_back(tmp_path):
    free, seen_s = threading.Event(), []

    class Hanging:
        def update(self, ticks):
            if ticks.time_s[-1] > 32:
                free.wait()
            seen_s.extend(ticks.time_s)
            return [Aim(0, ticks.earliest_s[-1] + 0.3)]

    with night(Amplifier(slow_waves(200)), tmp_path, detector=Hanging()) as session:
        try:
            until(lambda: "detector" in session.snapshot.fault_reasons)
            until(lambda: (tmp_path / "eeg.eeg").stat().st_size > 36 * 250 * 3 * 4)
            assert not session.snapshot.verdict.is_open
            before = session.summary.on
        finally:
            free.set()
        until(lambda: session.summary.on > before)
    np.testing.assert_allclose(np.diff(seen_s), 0.02, atol=1e-6)


def test_a_detector_too_slow_for_its_answers_to_be_used_is_warned_of(tmp_path):
    class Slow:
        def update(self, ticks):
            time.sleep(0.25 * (ticks.time_s[-1] > 31))
            return []

    with night(Amplifier(slow_waves(200)), tmp_path, detector=Slow()) as session:
        until(lambda: "slow_detector" in session.snapshot.fault_reasons)
    assert "its answer was dropped" in str(read_session(tmp_path).rows("fault"))
