import shlex
from contextlib import closing

import numpy as np
import pytest

from closedloop import LiveSession, UserError, load_settings
from closedloop.cli.main import main
from closedloop.config import changed
from closedloop.control.channel_advice import suggest_channels
from closedloop.control.channels import choose_montage
from closedloop.live.setup.listening import Excerpt
from closedloop.live.setup.signal_checks import judge_excerpt
from closedloop.live.sources import replayed_session
from closedloop.streams.sample_clock import Piece
from tests.rigs.live import Amplifier, until
from tests.rigs.signals import Always, slow_waves, write_edf

NET = (*(f"E{i}" for i in range(1, 33)), "Cz")
CAP = ("Fp1", "Cz", "Oz")


def signal(labels, flat=("Cz",), seconds=40):
    waves = slow_waves(seconds, channels=1)[0]
    return np.array([waves * (1 + i / 9) * (label not in flat) for i, label in enumerate(labels)])


def findings(labels, data, *overrides, stager=None):
    excerpt = Excerpt("amp", labels, 250, (Piece(0, data[:, :2000]),))
    return list(judge_excerpt(excerpt, load_settings(overrides=overrides), stager))


def advice_in(text):
    return "\n".join(line for line in text.splitlines() if "The channels are" not in line)


def test_a_geodesic_nets_reference_is_never_advised_nor_its_first_two_taken_for_eyes():
    assert suggest_channels(NET) == ("", (), ())
    assert suggest_channels(("F3", "C3", "M2", *NET)) == ("F3-M2", ("C3-M2",), ())
    assert not choose_montage(load_settings().channels, ("F3", "C3", "M1", "M2", *NET)).eog
    with pytest.raises(UserError, match="electrodes are numbered") as refusal:
        choose_montage(load_settings().channels, NET)
    assert "Cz" not in advice_in(str(refusal.value))
    found = findings(NET, signal(NET), "channels.phase=E1-E9", "channels.eeg=[E5-E9]")
    assert {finding.state for finding in found} == {"ok"}


@pytest.mark.parametrize("bad", [0.0, 0.004, 50.0, np.nan])
def test_the_checks_own_advice_passes_the_check(bad):
    data = signal(CAP, flat=())
    data[1] *= bad
    told = advice_in(findings(CAP, data)[-1].text)
    assert "Cz" not in told
    settings = shlex.split(told[told.index("--set") :])[1::2]
    assert {finding.state for finding in findings(CAP, data, *settings)} == {"ok"}


def test_where_every_channel_is_bad_the_cause_stands_in_place_of_advice():
    told = findings(CAP, 1e-6 * signal(CAP, flat=()))[-1].text
    assert "stream.scale = 1e6" in told
    assert "--set" not in told


@pytest.mark.parametrize("command", ["score", "simulate", "tune"])
def test_a_recordings_flat_channel_is_not_advised(tmp_path, capsys, command):
    path = write_edf(tmp_path / "a.edf", signal(CAP), 250, CAP)
    assert main([command, str(path), "--out", str(tmp_path / "out")]) == 2
    told = advice_in(capsys.readouterr().err)
    assert "channels.eeg=[Fp1]" in told
    assert "Cz" not in told


@pytest.mark.realtime
def test_a_night_listens_before_it_advises_and_takes_counts_by_their_conversion(tmp_path):
    def told():
        session = LiveSession(tmp_path / "out", "sham", settings, stager=Always(), silent=True)
        with pytest.raises(UserError) as refusal, session:
            pass
        return str(refusal.value)

    counts = signal(CAP, seconds=200) / 0.000155
    options = {"format": "int32", "factor": 0.000155, "factor_tag": "conversion", "warm_s": 0}
    with closing(Amplifier(counts, labels=CAP, unit="counts", **options)) as amplifier:
        amplifier.start()
        settings = load_settings(overrides=[f"stream.name={amplifier.name}"])
        until(lambda: "channels.eeg=[Fp1]" in told())


@pytest.mark.realtime
def test_a_rehearsal_advises_by_its_recording(tmp_path):
    path = write_edf(tmp_path / "a.edf", signal(CAP), 250, CAP)
    options = {"stager": Always(), "silent": True}
    session = replayed_session(path, tmp_path / "out", "sham", load_settings(), **options)
    with pytest.raises(UserError, match=r"channels\.eeg=\[Fp1\]"), session:
        pass


class TrainedWithEog:
    about = {"eeg": ["C3-M2"], "eog": ["LOC"]}  # noqa: RUF012


@pytest.mark.parametrize(
    ("overrides", "stager", "absent"),
    [
        (["channels.eog=[E1-M2,E2-M1]"], None, "E1-M2, E2-M1"),
        ([], TrainedWithEog(), "LOC"),
        (["channels.eog=[]"], None, None),
        ([], None, None),
    ],
)
def test_eog_that_was_asked_for_and_is_not_there_is_warned_of(caplog, overrides, stager, absent):
    labels = ("F3-M2", "C3-M2")
    settings = changed(load_settings(overrides=overrides), {"stream.wait_s": 1.0})
    choose_montage(settings.channels, labels, stager=stager)
    found = findings(labels, signal(labels), *overrides, stager=stager)
    warnings = [finding.text for finding in found if finding.state == "warn"]
    assert warnings == [r.message for r in caplog.records if r.levelname == "WARNING"]
    assert [f"no {absent}." in warning for warning in warnings] == [True] * bool(absent)
