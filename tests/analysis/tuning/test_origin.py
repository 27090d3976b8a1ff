import edfio
import pytest

from closedloop import UserError, simulate
from closedloop.analysis.tuning.origin import check_origins
from closedloop.formats.study import Study
from tests.rigs.nights import sleeper_night
from tests.rigs.signals import Always, slow_waves, write_edf
from tests.rigs.studies import command, make_study


def session(folder, **about):
    return sleeper_night(folder, False, 90, about={"mode": "live", **about})


def test_a_night_with_sounds_is_refused_however_it_is_named(tmp_path, capsys):
    night = session(tmp_path / "night", condition="stim")
    simulate(night, tmp_path / "again", stager=Always())
    for path in (night, night / "eeg.vhdr", tmp_path / "again"):
        assert command("tune", path, "--out", tmp_path / "a.toml") == 2
        assert "had sounds" in capsys.readouterr().err
    assert not (tmp_path / "a.toml").exists()
    assert command("export", night, "--out", tmp_path / "a.edf") == 0
    assert command("tune", tmp_path / "a.edf", "--out", tmp_path / "a.toml") == 0
    assert "had sounds unless it was sham" in (tmp_path / "a.toml").read_text()
    assert command("export", night, "--format", "bids", "--out", tmp_path / "bids") == 0
    assert "had sounds unless" in check_origins([*tmp_path.glob("bids/**/*.vhdr")])[0]


def test_sounds_that_no_sleeper_heard_are_no_matter(tmp_path):
    recording = write_edf(tmp_path / "a.edf", slow_waves(90))
    assert simulate(recording, tmp_path / "simulated", condition="stim", stager=Always()).on
    assert check_origins([tmp_path / "simulated"]) == []
    assert check_origins([session(tmp_path / "sham", condition="sham")]) == []
    silent = session(tmp_path / "silent", condition="stim", device={"name": "silent"})
    assert check_origins([silent]) == []


def test_a_blinded_night_is_refused_in_the_same_words_in_either_condition(tmp_path):
    study = Study(make_study(tmp_path / "study"))
    name = study.every_night[0][0]
    about = {"participant": name, "study": {"id": study.id, "folder": str(study.folder)}}
    nights = {
        study.allocation(name, n).condition: session(tmp_path / f"{n}", night=n, **about)
        for n in (1, 2)
    }
    words = set()
    for night in nights.values():
        with pytest.raises(UserError, match="blinded") as refusal:
            check_origins([night])
        words.add(str(refusal.value).replace(str(night), ""))
    assert len(words) == 1
    study.unblind()
    assert check_origins([nights["sham"]]) == []


def test_two_participants_sessions_are_refused(tmp_path):
    first, second, other = (
        session(tmp_path / folder, condition="sham", participant=name)
        for folder, name in (("a", "P01"), ("b", "p01"), ("c", "P02"))
    )
    assert check_origins([first, second]) == []
    with pytest.raises(UserError, match="different participants: P01, P02"):
        check_origins([first, other])


@pytest.mark.parametrize(
    ("names", "codes", "words"),
    [
        (("p01_night1", "P01_night2"), "XX", None),
        (("night0", "night1"), "XX", None),
        (("monday", "tuesday"), "AA", None),
        (("p01_night1", "p02_night1"), "XX", "they are p01, p02"),
        (("p01/night1", "p02/night1"), "XX", "they are p01, p02"),
        (("night0", "night1"), "AB", "patient codes are A, B"),
    ],
)
def test_files_that_may_be_two_sleepers_are_warned_of(tmp_path, names, codes, words):
    paths = [tmp_path / f"{name}.edf" for name in names]
    for path, code in zip(paths, codes, strict=True):
        path.parent.mkdir(exist_ok=True)
        signal = edfio.EdfSignal(slow_waves(30)[0], 250)
        edfio.Edf([signal], patient=edfio.Patient(code=code)).write(path)
    warnings = check_origins(paths)
    assert words in warnings[0] if words else warnings == []
