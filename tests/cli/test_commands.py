import signal
import sys
from contextlib import closing

import numpy as np
import pytest

from closedloop import read_session
from closedloop.cli.main import main
from closedloop.formats.hypnograms.hypnogram import read_hypnogram
from tests.rigs.data import ROOT, set_flags
from tests.rigs.end_to_end import stim_and_sham
from tests.rigs.hearing import assert_one_burst_a_row, errors_s, undisturbed
from tests.rigs.live import CARD, EVERY_WAVE, LENIENT, LONG_S, PATIENCE_S, Amplifier, process, until
from tests.rigs.signals import slow_waves, write_edf


@pytest.mark.timeout(480)
def test_each_on_row_is_one_burst_on_time_and_sham_is_silent(data_dir, null_sink, tmp_path):
    eager = ["gate.stable_s=0", "gate.stages=[N2,N3]", "detector.threshold_uv=-20"]
    overrides = [*CARD, *EVERY_WAVE, *eager, "guards.arousal_hold_s=1", "protocol.on=4"]

    def is_enough(session):
        return undisturbed(session).sum() >= 3 and len(session.onsets_s("off"))

    runs = stim_and_sham(null_sink, tmp_path, 2 * PATIENCE_S, 540, overrides, is_enough)
    (stim, heard), (sham, silence) = runs["stim"], runs["sham"]
    assert_one_burst_a_row(heard, stim)
    apart_s = errors_s(heard, stim.onsets_s("on"))
    assert np.abs(apart_s).max() < 0.25
    # Among drop-outs, onsets are up to 10 ms off. benchmarks.loopback has the jitter.
    assert np.median(np.abs(np.diff(apart_s))[undisturbed(stim)]) < 0.02
    assert len(silence) > 48000 * sham.onsets_s("on")[3]
    assert not silence.any()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_night_cleanly(null_sink, tmp_path, number):
    recording, out = write_edf(tmp_path / "a.edf", slow_waves(LONG_S)), tmp_path / "out"
    flags = "--condition", "sham", "--replay", recording, *set_flags(CARD)
    script = sys.executable, ROOT / "run_session.py"
    with process("--headless", "--out", out, *flags, command=script) as child:
        output = ""
        while "Ctrl-C ends the session" not in output:
            output += child.stdout.readline()
            assert child.poll() is None, output
        until(lambda: (out / "eeg.eeg").stat().st_size)
        child.send_signal(number)
        output += child.stdout.read()
        assert child.wait() == 0
    assert "min recorded" in output
    assert "Traceback" not in output
    assert read_session(out).rows("end")[0]["status"] == "stopped"


@pytest.mark.realtime
def test_the_demo_ends_by_itself_and_says_when_it_is_silent(tmp_path):
    (tmp_path / "no-cards.conf").write_text("pcm.absent { type hw; card 99 }")
    env = {"ALSA_CONFIG_PATH": str(tmp_path / "no-cards.conf")}
    env |= dict.fromkeys(("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"), "")
    with process("demo", "--duration", 2, "--out", tmp_path / "a", env=env) as child:
        output = child.communicate()[0]
    assert child.returncode == 0
    assert "runs silently" in output
    assert "no display" in output
    assert (tmp_path / "a" / "report.html").is_file()
    assert read_session(tmp_path / "a").rows("end")[0]["status"] == "finished"


def test_check_tells_whether_a_night_would_start(null_sink, capsys, monkeypatch):
    with closing(Amplifier(slow_waves(LONG_S), warm_s=0)) as amplifier:
        amplifier.start()
        flags = set_flags([f"stream.name={amplifier.name}", *EVERY_WAVE, LENIENT])
        with monkeypatch.context() as hurried:
            hurried.setattr("closedloop.live.setup.listening.LISTEN_S", 2.0)
            assert main(["check", *flags]) == 2
        assert "FIX sound card" in capsys.readouterr().out
        assert main(["check", *flags, *set_flags(CARD)]) == 0


def test_score_goes_on_past_a_bad_file_and_overwrites_nothing(tmp_path, capsys):
    good, bad = write_edf(tmp_path / "good.edf", slow_waves(95)), tmp_path / "bad.edf"
    bad.write_text("nonsense")
    assert main(["score", str(bad), str(good), "--out", str(tmp_path / "out")]) == 2
    assert "bad.edf" in capsys.readouterr().err
    written = tmp_path / "out" / "good.hypnogram.tsv"
    assert written.read_text().startswith("onset\tduration\tstage\tconfidence\n")
    assert read_hypnogram(written).onsets_s.tolist() == [0, 30, 60]
    assert main(["score", str(good), "--out", str(written)]) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run --headless --out out --condition stim", "audio.device"),
        ("run --headless --out out --condition stim --silent", "--replay"),
        ("run --headless --out out --condition stim --duration -1", "above 0"),
        ("simulate missing.edf --out out", "missing.edf"),
        ("simulate a.edf --out a.edf/out", "a.edf"),
        ("simulate a.edf --out out --hypnogram a.edf", "a.edf"),
        ("simulate a.edf --out out --config none.toml", "none.toml"),
        ("simulate a.edf --out out --set staging.model=a.edf", "a.edf"),
        ("replay a.edf --start 99", "lasts 40 s"),
        ("replay a.edf --speed 0", "--speed"),
    ],
)
def test_a_users_mistake_is_one_message_and_status_2(
    tmp_path, monkeypatch, capsys, arguments, message
):
    monkeypatch.chdir(tmp_path)
    write_edf(tmp_path / "a.edf", slow_waves(40))
    assert main(arguments.split()) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
