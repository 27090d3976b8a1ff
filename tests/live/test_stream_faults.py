import math
import os
from contextlib import closing

import numpy as np
import pylsl
import pytest

from closedloop import read_session
from closedloop.formats.recordings.choose import open_recording
from tests.rigs.live import (
    LONG_S,
    PATIENCE_S,
    Amplifier,
    Stopwatch,
    assert_on_up_states,
    await_targets,
    let_run,
    night,
    unique_name,
    until,
)
from tests.rigs.signals import LABELS, slow_waves

pytestmark = pytest.mark.realtime

LONG = slow_waves(LONG_S)


def faults(folder):
    return {row["status"]: row["detail"] for row in read_session(folder).rows("fault")}


@pytest.mark.parametrize("same_id", [True, False])
def test_a_source_that_dies_and_returns_leaves_a_marked_gap_on_a_true_axis(tmp_path, same_id):
    amplifier = Amplifier(LONG)
    with night(amplifier, tmp_path) as session:
        await_targets(session, 1)
        amplifier.unplug()
        until(lambda: any("lost" in fault for fault in session.snapshot.faults))
        amplifier.plug_in(amplifier.source_id if same_id else None)
        await_targets(session)
    done = read_session(tmp_path)
    ((start_s, length_s),) = [(float(r["onset"]), float(r["duration"])) for r in done.rows("gap")]
    assert not any((done.onsets_s() > start_s + 0.5) & (done.onsets_s() < start_s + length_s + 3))
    kept = open_recording(tmp_path)
    data = kept.read(0, kept.samples)
    came = ~np.isnan(data[0])
    assert (~came).sum() == round(length_s * 250)
    np.testing.assert_allclose(data[:, came], LONG[:, : kept.samples][:, came], atol=1e-4)


def test_a_source_back_with_other_channels_and_rate_is_recorded_and_stimulated_again(tmp_path):
    first = Amplifier(LONG)
    with night(first, tmp_path) as session:
        await_targets(session, 1)
        first.unplug()
        with closing(Amplifier(LONG, 250, ("X", "Y", "Z"), name=first.name, warm_s=0)) as useless:
            useless.start()
            until(lambda: session.snapshot.verdict.reason == "channels")
        labels = ("Pz", "C4-M1", "C3-M2", "F3-M2")
        with closing(
            Amplifier(slow_waves(LONG_S, 500, channels=4), 500, labels, name=first.name, warm_s=0)
        ) as new:
            new.start()
            await_targets(session)
    done = read_session(tmp_path)
    assert [row["status"] for row in done.rows("segment")] == ["eeg-2", "eeg-3"]
    assert_on_up_states(done.onsets_s()[-2:] - (new.start_s - first.start_s))
    whole = open_recording(tmp_path)
    assert {"X", "Pz"} < set(whole.labels)
    at = round(done.onsets_s()[-2] * 250)
    assert whole.read(at, at + 1, [0]) > 55


@pytest.mark.parametrize(
    "bend", [lambda t: t + 1.7e9, lambda t: t + 5], ids=["unix time", "in the future"]
)
def test_impossible_timestamps_are_reported_and_times_of_arrival_serve(tmp_path, bend):
    with night(Amplifier(LONG, stamp=bend, warm_s=29), tmp_path) as session:
        await_targets(session)
    assert "times of arrival" in faults(tmp_path)["timestamps"]
    assert_on_up_states(read_session(tmp_path).onsets_s())


def test_timestamps_in_bursts_that_then_jump_back_lose_nothing(tmp_path):
    amplifier = Amplifier(LONG, chunk_s=0.05)
    with night(amplifier, tmp_path) as session:
        await_targets(session, 1)
        amplifier.stamp = lambda t: np.full(len(t), t[-1])
        await_targets(session)
        amplifier.stamp = lambda t: t - 20
        await_targets(session)
    assert "jumped back" in faults(tmp_path)["timestamps"]
    assert not read_session(tmp_path).rows("gap")
    assert_on_up_states(read_session(tmp_path).onsets_s())


def test_a_rate_off_by_half_a_percent_is_no_fault(tmp_path):
    with night(Amplifier(LONG, true_rate_hz=248.75), tmp_path) as session:
        await_targets(session, 3)
    assert not read_session(tmp_path).rows("gap")
    assert_on_up_states(read_session(tmp_path).onsets_s())


@pytest.mark.parametrize("run", [1, 25])
def test_with_half_the_samples_missing_there_is_no_sound(tmp_path, run):
    amplifier = Amplifier(LONG, warm_s=28, keep=lambda numbers: numbers // run % 2 == 0)
    with night(amplifier, tmp_path) as session:
        until(lambda: session.snapshot.time_s > 35)
        until(lambda: {"rate", "channel"} & set(faults(tmp_path)))
    assert not session.summary.on


def test_unlabelled_channels_with_a_counter_and_200_mv_of_offset_are_chosen_by_position(tmp_path):
    reference = 200_000 + slow_waves(LONG_S, uv=0, seed=5, channels=1)
    data = np.vstack((np.arange(LONG.shape[1]) % 256, LONG[:2] + reference - 390_000, reference))
    overrides = ["channels.phase=#2-#4", "channels.eeg=[#3-#4]"]
    with night(Amplifier(data, labels=None), tmp_path, overrides) as session:
        await_targets(session)
    assert_on_up_states(read_session(tmp_path).onsets_s())


@pytest.mark.parametrize(
    ("scale", "options", "overrides"),
    [
        (1, {"unit": None}, []),
        (1, {"unit": "-6"}, []),
        (10, {"format": "int16", "factor": 0.1}, []),
        (32, {"format": "int32", "unit": "counts"}, ["stream.scale=0.03125"]),
        (-1e-6, {}, ["stream.scale=1e6", "stream.invert=true"]),
    ],
    ids=["no unit", "exponent", "scaled integers", "counts", "inverted volts"],
)
def test_any_unit_and_polarity_ends_as_true_microvolts(tmp_path, scale, options, overrides):
    with night(Amplifier(scale * LONG, **options), tmp_path, overrides) as session:
        await_targets(session, 1)
    kept = open_recording(tmp_path, session.settings.stream).read(0, 5000)
    np.testing.assert_allclose(kept, LONG[:, :5000], atol=0.11)


@pytest.mark.parametrize(
    ("scale", "unit"), [(1e-6, "microvolts"), (1e-3, None), (45, None), (1, "counts")]
)
def test_an_implausible_amplitude_blocks_and_names_the_setting(tmp_path, scale, unit):
    with night(Amplifier(scale * LONG, unit=unit), tmp_path) as session:
        until(lambda: session.snapshot.time_s > 35)
        until(lambda: "stream.scale" in session.snapshot.verdict.text)
    assert not session.summary.on + session.summary.off
    assert "stream.scale" in "".join(faults(tmp_path).values())


def test_a_connection_that_died_in_silence_is_replaced(tmp_path):
    amplifier = Amplifier(LONG)
    with night(amplifier, tmp_path) as session:
        await_targets(session, 1)
        with Stopwatch() as watch:
            waiting = amplifier.give_up()
            until(lambda: read_session(tmp_path).rows("gap"))
        await_targets(session)
    for descriptor in waiting:
        os.close(descriptor)
    (gap,) = read_session(tmp_path).rows("gap")
    # A stall can also spoil liblsl's first reading of the clock, and the next is 2 s later.
    assert float(gap["duration"]) < 5 + watch.stalled_s + 2 * (watch.stalled_s > 0.1)
    assert_on_up_states(read_session(tmp_path).onsets_s())


def test_a_source_that_stalls_for_seconds_loses_and_repeats_nothing(tmp_path):
    amplifier = Amplifier(LONG)
    with night(amplifier, tmp_path) as session:
        await_targets(session, 1)
        amplifier.stalled = True
        let_run(4)
        amplifier.stalled = False
        await_targets(session)
    kept = open_recording(tmp_path)
    np.testing.assert_allclose(kept.read(0, kept.samples), LONG[:, : kept.samples], atol=1e-4)


def test_lost_packets_are_marked_and_sounds_go_on(tmp_path):
    amplifier = Amplifier(LONG, keep=lambda n: (n < 8500) | (n % 1000 >= 12))
    with night(amplifier, tmp_path) as session:
        until(lambda: session.summary.duration_s > 41)
        until(lambda: any(read_session(tmp_path).onsets_s() > 37))
    done = read_session(tmp_path)
    lost_at_s = range(36, math.ceil(session.summary.duration_s), 4)
    gaps = [(row["onset"], row["duration"]) for row in done.rows("gap")]
    assert gaps == [(str(onset_s), "0.048") for onset_s in lost_at_s]
    assert_on_up_states(done.onsets_s()[done.onsets_s() > 37])


def test_stamps_minutes_behind_neither_silence_nor_end_the_night(tmp_path):
    amplifier = Amplifier(LONG, stamp=lambda t: t - 180, warm_s=29)
    with night(amplifier, tmp_path, duration_s=175) as session:
        await_targets(session)
        assert not session.wait(0)
    assert "180 s behind" in faults(tmp_path)["timestamps"]
    assert_on_up_states(read_session(tmp_path).onsets_s())


def test_a_stream_that_states_no_rate_and_puts_labels_under_name_is_read(tmp_path):
    amplifier = Amplifier(LONG, 0, true_rate_hz=250, label_tag="name")
    with night(amplifier, tmp_path, ["stream.rate_hz=250"]) as session:
        await_targets(session)
    assert open_recording(tmp_path).labels == LABELS
    assert_on_up_states(read_session(tmp_path).onsets_s())


def test_another_programs_markers_are_recorded_at_their_times(tmp_path):
    name, amplifier = unique_name(), Amplifier(LONG)
    with night(amplifier, tmp_path, [f"stream.markers={name}"]) as session:
        outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, 0, "string", name))
        assert outlet.wait_for_consumers(PATIENCE_S)
        await_targets(session, 1)
        opened_s = amplifier.time_s - 1.5
        outlet.push_sample(["=door\topened"], amplifier.start_s + opened_s)
        until(lambda: read_session(tmp_path).rows("marker"))
    (row,) = read_session(tmp_path).rows("marker")
    assert (row["status"], row["detail"]) == (name, "=door opened")
    assert float(row["onset"]) == pytest.approx(opened_s, abs=0.005)
