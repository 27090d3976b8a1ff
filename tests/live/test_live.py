import mne
import numpy as np
import pylsl
import pytest
from mne_lsl.player import PlayerLSL

from closedloop import LiveSession, UserError, load_settings, read_session, simulate
from closedloop.formats.recordings.choose import open_recording
from closedloop.live.commands import Level, Pause
from closedloop.streams.markers import MARKER_STREAM
from tests.rigs.data import FRONTAL, FRONTAL_CHANNELS
from tests.rigs.hearing import assert_one_burst_a_row, whole_burst
from tests.rigs.live import (
    CARD,
    EVERY_WAVE,
    LONG_S,
    PATIENCE_S,
    Amplifier,
    assert_on_up_states,
    let_run,
    night,
    record_on,
    unique_name,
    until,
)
from tests.rigs.signals import Always, slow_waves, write_edf

pytestmark = pytest.mark.realtime

EAGER = ["guards.arousal_hold_s=1", "detector.threshold_uv=-20"]
AFTER_A_STALL = {"stale_data", "bursts", "rate", "backlog", "stale_stage", "stager"}


def decisions(session):
    """When each target was decided on, and its onset, whatever became of it."""
    rows = session.rows("on", "off")
    onsets_s = np.array([float(row["onset"]) for row in rows])
    return onsets_s - [float(row["latency_ms"]) / 1000 for row in rows], onsets_s


def gate_states(session, from_s, to_s):
    rows = session.rows("gate")
    before = [row["status"] for row in rows if float(row["onset"]) <= from_s]
    return {*before[-1:], *(row["status"] for row in rows if from_s < float(row["onset"]) <= to_s)}


def test_live_and_simulated_runs_of_one_recording_agree(data_dir, tmp_path):
    whole = open_recording(FRONTAL)
    path = write_edf(tmp_path / "a.edf", whole.read(0, LONG_S * 256), 256, whole.labels)
    recording = open_recording(path)
    amplifier = Amplifier(recording.read(0, LONG_S * 256), 256, recording.labels, warm_s=58)
    # Aimed so far ahead, a wave is lost to a stall only if that closes the gate, which is recorded.
    ahead = [*EVERY_WAVE, "detector.delay_ms=1500"]
    overrides = [*FRONTAL_CHANNELS, "gate.stable_s=0", *EAGER, *ahead]
    with night(amplifier, tmp_path / "live", overrides, stager=None) as session:
        until(lambda: session.snapshot.estimate.time_s >= 85 and session.summary.off >= 4)
    simulate(path, tmp_path / "offline", load_settings(overrides=overrides))
    live, offline = read_session(tmp_path / "live"), read_session(tmp_path / "offline")
    assert len(live.stages) >= 55
    for ours, theirs in zip(live.stages, offline.stages, strict=False):
        assert (ours["time"], ours["stage"]) == (theirs["time"], theirs["stage"])
        assert float(ours["p_N3"]) == pytest.approx(float(theirs["p_N3"]), abs=0.001)
    end_s, agreed = session.summary.duration_s - 1, 0
    for one, other in ((live, offline), (offline, live)):
        others_s = decisions(other)[1]
        for decided_s, onset_s in zip(*decisions(one), strict=True):
            if not 61 < decided_s < end_s:
                continue
            near = decided_s - 1.5, decided_s + 0.5
            states = gate_states(live, *near)
            assert states <= AFTER_A_STALL | gate_states(offline, decided_s - 5, decided_s + 1.5)
            if states == gate_states(offline, *near) == {"open"}:
                assert np.abs(others_s - onset_s).min() < 0.002
                agreed += one is offline
    assert agreed >= 4


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_mne_lsls_player_is_a_source_and_mne_opens_the_session(data_dir, tmp_path):
    source = mne.io.read_raw_edf(FRONTAL, verbose="error").crop(540, 540 + LONG_S).load_data()
    source.set_annotations(None)
    name = unique_name()
    settings = load_settings(
        overrides=[*FRONTAL_CHANNELS, f"stream.name={name}", "gate.stable_s=0", *EAGER]
    )
    with (
        PlayerLSL(source, chunk_size=8, name=name),
        LiveSession(tmp_path, "stim", settings, silent=True) as session,
    ):
        until(lambda: session.summary.on >= 2 and session.summary.off, 2 * PATIENCE_S)
        record_on(session, 0.5)
    raw = mne.io.read_raw_brainvision(tmp_path / "eeg.vhdr")
    assert raw.ch_names == source.ch_names
    sent, kept = source.get_data(), raw.get_data()
    first = np.argmin(np.abs(sent - kept[:, :1]).sum(axis=0))
    np.testing.assert_allclose(kept, sent[:, first : first + kept.shape[1]], atol=1e-9)
    marked = raw.annotations.onset[raw.annotations.description == "Stimulus/on"]
    np.testing.assert_allclose(marked[:2], read_session(tmp_path).onsets_s("on")[:2], atol=1 / 256)


def test_markers_tell_targets_and_stages_at_their_true_times(tmp_path):
    amplifier, first = Amplifier(slow_waves(LONG_S), warm_s=28), {}

    def has_heard_all():
        for (text,), stamp in zip(*inlet.pull_chunk(), strict=True):
            first.setdefault(text, stamp)
        return {"stage/N3", "on", "off"} <= set(first)

    amplifier.stalled = True
    with night(amplifier, tmp_path):
        (info,) = pylsl.resolve_byprop("name", MARKER_STREAM, timeout=PATIENCE_S)
        inlet = pylsl.StreamInlet(info)
        inlet.open_stream(PATIENCE_S)
        amplifier.stalled = False
        until(has_heard_all)
    assert first["stage/N3"] - amplifier.start_s == pytest.approx(30, abs=0.01)
    for kind in ("on", "off"):
        onset_s = read_session(tmp_path).onsets_s(kind)[0]
        assert first[kind] - amplifier.start_s == pytest.approx(onset_s, abs=0.002)


@pytest.mark.parametrize(("rate_hz", "chunk_s"), [(100, 0.01), (2000, 0.001), (500, 0.1)])
def test_any_rate_and_chunk_size_is_recorded_whole_and_targeted(tmp_path, rate_hz, chunk_s):
    data = slow_waves(LONG_S, rate_hz)
    with night(
        Amplifier(data, rate_hz, chunk_s=chunk_s), tmp_path, ["simulate.latency_ms=50"]
    ) as s:
        until(lambda: s.summary.on >= 2)
    kept = np.fromfile(tmp_path / "eeg.eeg", "<f4").reshape(-1, 3).T
    assert np.array_equal(kept, data[:, : kept.shape[1]].astype("f4"))
    assert_on_up_states(read_session(tmp_path).onsets_s())


def test_stale_data_closes_the_gate_and_fresh_data_reopens_it(tmp_path):
    amplifier = Amplifier(slow_waves(LONG_S))
    with night(amplifier, tmp_path) as session:
        until(lambda: session.snapshot.verdict.is_open)
        amplifier.stalled = True
        until(lambda: session.snapshot.verdict.reason == "stale_data")
        let_run(1.5)
        assert not session.snapshot.verdict.is_open
        amplifier.stalled = False
        until(lambda: session.snapshot.verdict.is_open)
    assert not read_session(tmp_path).rows("gap")


def test_an_error_in_the_detector_ends_stimulation_but_not_the_recording(tmp_path):
    class Broken:
        def update(self, ticks):
            raise ZeroDivisionError

    with night(Amplifier(slow_waves(LONG_S)), tmp_path, detector=Broken()) as session:
        until(lambda: session.summary.duration_s >= 34)
        until(lambda: session.snapshot.verdict.reason == "internal")
    assert session.snapshot.verdict.reason == "internal"
    assert (tmp_path / "eeg.eeg").stat().st_size >= 34 * 250 * 3 * 4
    assert "ZeroDivisionError" in (tmp_path / "session.log").read_text()


def test_a_night_that_cannot_start_leaves_no_folder(tmp_path):
    amplifier = Amplifier(slow_waves(1), labels=("Fz", "Cz", "Pz"))
    with (
        pytest.raises(UserError, match="Fz, Cz, Pz"),
        night(amplifier, tmp_path / "a", stager=Always()),
    ):
        pass
    assert not (tmp_path / "a").exists()


def test_pause_cancels_a_sound_already_scheduled_and_no_level_passes_the_ceiling(
    null_sink, tmp_path
):
    def pause_inside_a_pair():
        """Tell whether it was the pause that came between the two, and not a drop-out."""
        before = session.summary.on
        session.send(Pause(False))
        until(lambda: session.summary.on > before)
        session.send(Pause(True))
        until(lambda: session.snapshot.paused)
        record_on(session, 2)
        rows = read_session(tmp_path).rows_as_written("on", "pause", "gate")
        told = [(row["trial_type"], row["status"]) for row in rows]
        if ("pause", "paused") not in told:
            return False
        at = len(told) - 1 - told[::-1].index(("pause", "paused"))
        after = [status for kind, status in told[at:] if kind == "on"]
        return told[at - 1] == ("on", "delivered") and after == ["cancelled"]

    pairs = ["detector.second_click=true", "detector.second_click_ms=1500", "protocol.off=0"]
    overrides = [*CARD, *EVERY_WAVE, *pairs]
    amplifier = Amplifier(slow_waves(LONG_S))
    amplifier.stalled = True
    with null_sink.recording() as played, night(amplifier, tmp_path, overrides) as session:
        session.send(Level(20.0))
        amplifier.stalled = False
        until(pause_inside_a_pair)
    assert_one_burst_a_row(played(), read_session(tmp_path))
    burst = whole_burst(played())
    assert 20 * np.log10(burst.std()) == pytest.approx(-25, abs=0.2)
    assert np.abs(played()).max() <= 1.01 * np.abs(burst).max()
