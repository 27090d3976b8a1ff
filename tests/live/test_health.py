"""Streams that are easy to misread, each over a minute on a made-up clock."""

import numpy as np
import pytest

from closedloop import load_settings, read_session, simulate
from closedloop.formats.recordings.choose import open_recording
from tests.rigs.signals import Always
from tests.rigs.world import Link, World


def run(monkeypatch, folder, link, *overrides):
    settings = load_settings(overrides=["gate.stable_s=0", "protocol.off=0", *overrides])
    world = World(monkeypatch, settings, link)
    world.night(folder, 60)
    return world, read_session(folder)


def errors_ms(world):
    turns = (world.heard_s * world.wave_hz - 0.25 + 0.5) % 1 - 0.5
    return 1000 * turns / world.wave_hz


@pytest.mark.parametrize("jitter_s", [0, 0.001])
def test_a_packet_lost_every_4_s_is_marked_and_costs_few_sounds(monkeypatch, tmp_path, jitter_s):
    whole, _ = run(monkeypatch, tmp_path / "a", Link(256, 256, 12))
    world, done = run(monkeypatch, tmp_path / "b", Link(256, 256, 12, 85, jitter_s=jitter_s))
    lost_s = [float(row["duration"]) for row in done.rows("gap")]
    assert lost_s == pytest.approx([12 / 256] * 15, abs=jitter_s * 4.5 + 1e-5)
    assert not done.rows("fault")
    assert len(world.heard_s) > 0.85 * len(whole.heard_s)
    moved_s = np.abs(world.heard_s[:, None] - whole.heard_s).min(axis=1)
    assert np.percentile(moved_s, 85) < 0.01
    if not jitter_s:
        kept = open_recording(tmp_path / "b").read(0, 15000)
        came = ~np.isnan(kept[0])
        np.testing.assert_allclose(kept[:, came], world.data[:, :15000][:, came], atol=1e-4)
        again = simulate(tmp_path / "b", tmp_path / "c", done.settings, stager=Always())
        assert again.on >= 0.85 * len(whole.heard_s)


def test_the_amplifiers_known_delay_makes_no_sample_stale(monkeypatch, tmp_path):
    delayed = "stream.delay_ms=240", "detector.kind=open_loop"
    world, done = run(monkeypatch, tmp_path, Link(packet=25), *delayed)
    assert not done.rows("fault")
    assert len(world.heard_s) == len(done.rows("on")) >= 2


@pytest.mark.parametrize("jitter_s", [0.0002, 0.002, 0.008])
def test_jitter_alone_makes_no_gap(monkeypatch, tmp_path, jitter_s):
    assert not run(monkeypatch, tmp_path, Link(jitter_s=jitter_s))[1].rows("gap")


def test_dense_losses_keep_the_gate_closed(monkeypatch, tmp_path):
    assert not len(run(monkeypatch, tmp_path, Link(packet=20, lose_every=8))[0].heard_s)


@pytest.mark.parametrize("behind_s", [10, 180])
def test_prompt_samples_with_old_stamps_are_timed_by_arrival(monkeypatch, tmp_path, behind_s):
    world, done = run(monkeypatch, tmp_path, Link(stamps_behind_s=behind_s))
    (fault,) = done.rows("fault")
    assert f"{behind_s} s behind" in fault["detail"]
    assert float(done.rows("end")[0]["onset"]) == pytest.approx(60, abs=0.1)
    assert len(world.heard_s) > 15
    assert np.abs(errors_ms(world)).max() < 70


def test_samples_that_are_truly_late_get_no_sound(monkeypatch, tmp_path):
    assert not len(run(monkeypatch, tmp_path, Link(delay_s=2))[0].heard_s)


def test_a_stream_that_stalls_closes_the_gate_as_soon_as_its_samples_are_stale(
    monkeypatch, tmp_path
):
    world = World(monkeypatch, load_settings(overrides=["gate.stable_s=0"]))
    loop = world.loop(tmp_path)
    for until_s, trouble, reason in (
        (35, None, "open"),
        (35.2, "stall", "open"),
        (35.36, "stall", "stale_data"),
    ):
        world.trouble = trouble
        while world.now_s < until_s:
            loop.step()
        assert world.engine.verdict.reason == reason
    world.writer.close()


def test_long_bursts_are_one_fault_that_names_their_length(monkeypatch, tmp_path):
    (fault,) = run(monkeypatch, tmp_path, Link(packet=120))[1].rows("fault", "repeated")
    assert "bursts of 480 ms" in fault["detail"]
    assert "chunk" in fault["detail"]


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize(("stated_hz", "true_hz"), [(256, 250), (128, 256), (250, 125)])
def test_a_wrong_rate_is_named_and_the_setting_mends_it(
    monkeypatch, tmp_path, stated_hz, true_hz, counted
):
    link = Link(stated_hz, true_hz, counted_stamps=counted)
    world, done = run(monkeypatch, tmp_path / "a", link)
    assert not len(world.heard_s)
    assert f"stream.rate_hz = {true_hz};" in world.engine.verdict.text
    assert "stale_data" not in [row["status"] for row in done.rows("fault")]
    world, done = run(monkeypatch, tmp_path / "b", link, f"stream.rate_hz={true_hz}")
    assert len(world.heard_s) > 15
    assert np.abs(errors_ms(world)).max() < 70


def test_new_samples_reach_the_disk_while_a_long_gap_is_worked_through(monkeypatch, tmp_path):
    world = World(monkeypatch, load_settings(), seconds=700)
    loop = world.loop(tmp_path)
    while world.now_s < 1 or world.writer.samples < 600 * 250:
        world.trouble = "drop" if 1 < world.now_s < 600 else None
        loop.step()
    written = world.writer.samples
    loop.step()
    assert world.writer.samples > written
    assert world.engine.time_s < 100
    world.writer.close()
