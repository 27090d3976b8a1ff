"""The operator's control of the masking noise, on the made-up clock."""

import numpy as np
import pytest

from closedloop import load_settings, read_session
from closedloop.analysis.report.methods import methods_of
from closedloop.live.commands import Masking
from closedloop.live.resume import carried_over
from closedloop.live.setup.checklist import judge_sounds
from tests.rigs.world import World

SETTINGS = load_settings(overrides=["masking.noise=pink", "masking.ramp_s=2"])


def part(monkeypatch, folder, commands, earlier=None, settings=SETTINGS):
    """Obey a command every 3 s. Return the world, the noise's level before each, and the loop."""
    world = World(monkeypatch, settings, seconds=20)
    loop, levels = world.loop(folder, earlier=earlier), []
    for number, command in enumerate((*commands, None), 1):
        while world.now_s < 3 * number:
            loop.step()
        levels.append(world.audio[-1])
        loop.commands += [command] if command else []
    world.writer.close()
    with np.errstate(divide="ignore"):
        return world, (20 * np.log10(levels)).tolist(), loop


def test_the_noise_glides_to_what_is_logged_and_never_above_its_own_level(tmp_path, monkeypatch):
    commands = Masking(True, -61), Masking(False, -61), Masking(True, -20)
    world, levels_db, loop = part(monkeypatch, tmp_path, commands)
    assert levels_db == pytest.approx([-55, -61, -np.inf, -55])
    assert np.abs(np.diff(world.audio)).max() < 0.002 * world.audio.max()
    done = read_session(tmp_path)
    rows = [(row["status"], row["level_db"]) for row in done.rows("masking")]
    assert rows == [("on", "-55"), ("on", "-61"), ("off", "-61"), ("on", "-55")]
    assert "at -61 to -55 dB of full scale (RMS). At times it was turned off" in methods_of(
        done, "stim"
    )
    assert "noise -55 dB" in loop.snapshot().status_line()


def test_a_resumed_night_has_the_noise_as_it_was_left(tmp_path, monkeypatch):
    folders = [tmp_path / name for name in "abc"]
    part(monkeypatch, folders[0], [Masking(False, -64)])
    earlier = carried_over(folders[:1], SETTINGS)
    world, _, _ = part(monkeypatch, folders[1], [Masking(True, -64)], earlier)
    assert not world.audio[:3000].any()
    earlier = carried_over(folders[:2], SETTINGS)
    assert part(monkeypatch, folders[2], [], earlier)[1] == pytest.approx([-64])


def test_the_methods_give_the_level_that_a_resumed_night_had(tmp_path, monkeypatch):
    part(monkeypatch, tmp_path / "a", [])
    louder = load_settings(overrides=["masking.noise=pink", "masking.level_db=-50"])
    part(monkeypatch, tmp_path / "b", [], carried_over([tmp_path / "a"], louder), louder)
    assert "conditions, at -55 dB" in methods_of(read_session(tmp_path / "b"), "stim")


def test_the_methods_give_no_level_for_noise_that_stayed_off(tmp_path, monkeypatch):
    part(monkeypatch, tmp_path / "a", [Masking(False, -61)])
    part(monkeypatch, tmp_path / "b", [], carried_over([tmp_path / "a"], SETTINGS))
    assert "noise was off throughout" in methods_of(read_session(tmp_path / "b"), "stim")


def test_a_night_with_no_noise_gets_none_by_a_command(tmp_path, monkeypatch):
    world, _, _ = part(monkeypatch, tmp_path, [Masking(True, -55)], settings=load_settings())
    assert not world.audio.any()
    assert not read_session(tmp_path).rows("masking")


def test_the_checklist_has_its_level():
    assert "pink noise at -55 dB" in {f.part: f.text for f in judge_sounds(SETTINGS)}["masking"]
