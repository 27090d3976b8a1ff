import math

import pytest

from closedloop import UserError
from closedloop.analysis.group.outcomes import read_outcomes
from closedloop.analysis.identity import Identity
from closedloop.cli.main import main

NIGHTS = [Identity("P01", 1, "sham"), Identity("P01", 2, "stim"), Identity("P10", 1, "stim")]


def matched(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "scores.csv").write_bytes(text.encode(encoding))
    return read_outcomes(path).matched(NIGHTS)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("participant,night,pairs\nP01,1,-1.5\nP01,2,30\nP10,1,n/a\n", "utf-8"),
        ("Participant;Night;pairs;\r\np1;1,0;−1,5;\r\n1;2;30 %;\r\n10;1;;\r\n;;;\r\n", "utf-8-sig"),
        ('pairs\tnight\tparticipant\nNA\tstim\tP10\n"-1.5"\tSham\tP01\n3e1\tstim\tP01', "utf-16"),
    ],
)
def test_a_table_is_read_as_spreadsheets_save_it(tmp_path, text, encoding):
    scores, caveats = matched(tmp_path, text, encoding)
    assert [own["pairs"] for own in scores] == pytest.approx([-1.5, 30, math.nan], nan_ok=True)
    assert not caveats


def test_words_strays_and_nights_with_no_row_are_told(tmp_path):
    scores, caveats = matched(tmp_path, "participant,night,a,note\nP01,2,5,tired\nP02,1,6,\n")
    assert scores == [{}, {"a": 5}, {}]
    for words, caveat in zip(('"note"', "P02, night 1", "P01, night 1; P10"), caveats, strict=True):
        assert words in caveat


@pytest.mark.parametrize(
    ("rows", "told"),
    [
        ("P01,1,5\nP01,sham,6", "lines 2 and 3"),
        ("P01,1,5\nP01,2,about 6", 'line 3: "about 6" under "a"'),
        ("P01,1,5\nP01,2,inf", "is no number"),
        ('P01,1,"2,5"\nP01,2,1.036', '"1.036" under'),
        ('P01,1,25\nP01,2,"1,036"', '"1,036" under'),
        ('P01,1,"1,210"\nP01,2,"1,036"', "may mark thousands"),
        ("P01,1,987\nP01,2,1.036", 'line 3: "1.036" under "a" may mark thousands'),
        ("P01,1,5,5", "line 2, has 4 cells for 3"),
        ("P01,first,5", 'the night "first"'),
        ("P07,1,5", "One would begin with: P01, 1"),
        ("", "needs 1 to 50 columns"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, rows, told):
    with pytest.raises(UserError, match=told):
        matched(tmp_path, f"participant,night,a\n{rows}")


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("participant;night;a;b\nP01;1;1,036;0.85\nP01;2;2;1.036", [1.036, 0.85, 2, 1.036]),
        ('participant,night,a,b\nP01,1,1.036,"1,2"\nP01,2,2,987', [1.036, 1.2, 2, 987]),
        ("participant,night,a,b\nP01,1,1.036,0.125\nP01,2,0.5,50", [1.036, 0.125, 0.5, 50]),
    ],
)
def test_each_column_has_its_own_decimal_mark(tmp_path, text, wanted):
    scores, _ = matched(tmp_path, text)
    assert [score for own in scores for score in own.values()] == wanted


def test_the_command_refuses_a_bad_table_before_it_measures_anything(tmp_path, capsys):
    (path := tmp_path / "scores.csv").write_text("subject,night,a\n")
    assert main(["report", str(tmp_path / "a"), str(tmp_path / "b"), "--outcomes", str(path)]) == 2
    assert 'needs the columns "participant" and "night"' in capsys.readouterr().err
    assert main(["report", str(tmp_path / "a"), "--outcomes", str(path)]) == 2
    assert "is for a comparison" in capsys.readouterr().err
