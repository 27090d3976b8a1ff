import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from closedloop import UserError
from closedloop.formats.hypnograms.hypnogram import read_hypnogram

NIGHT = [0, 1, 2, 3, -1, 4]
PROFUSION = "".join(f"<SleepStage>{code}</SleepStage>" for code in (0, 1, 2, 4, 6, 5))
NSRR = "".join(
    f"<ScoredEvent><EventType>{kind}</EventType><EventConcept>{concept}</EventConcept>"
    f"<Start>{start}</Start><Duration>30.0</Duration></ScoredEvent>"
    for kind, concept, start in (
        ("Stages|Stages", "Wake|0", 0),
        ("Stages|Stages", "Stage 1 sleep|1", 30),
        ("Respiratory|Respiratory", "Artifact|Artifact", 35),
        ("Stages|Stages", "Stage 2 sleep|2", 60),
        ("Stages|Stages", "Stage 4 sleep|4", 90),
        ("Stages|Stages", "REM sleep|5", 150),
    )
)
SAME_NIGHT = {
    "tsv": "onset\tduration\tstage\n0\t30\tW\n30\t30\tN1\n60\t30\tN2\n90\t30\tN3\n150\t30\tR\n",
    "excel": 'sep=;\nNight 1;;\n\n"Onset (s)";Duration;STAGE\n0,0;30,0;wake\n30,0;30;n1\n'
    "60;30;n2\n90;30;n3\n120;30;\n150;30;rem\n;;\n",
    "epochs": "Epoch,Stage\n1,W\n2,S1\n3,S2\n4,S4\n6,REM\n",
    "clock": "Time,Stage\n23:59:00,W\n23:59:30,N1\n00:00:00,N2\n0:00:30,N3\n0:01:00,?\n0:01:30,R\n",
    "events": "onset\tduration\ttrial_type\n"
    "0\t30\tSleep stage W\n5\tn/a\tlights off\n7\t2\tartefact\n"
    "30\t30\tSleep stage 1\n60\t30\tSleep stage 2\n90\t30\tSleep stage 4\n150\t30\tSleep stage R\n",
    "lines": "# by the night nurse\nSleep stage export\nstage\nW\nN1\nN2\nN3\nMT\nR\n\n",
    "rk lines": "W\n1\n2\n4\nM\nR",
    "numbered": "1 W\n2 N1\n3 N2\n4 N3\n5 ?\n6 R",
    "noxturnal": "Start Time,End Time,Event,Duration,Start Epoch\n[],[],[],[s],[#]\n"
    + "".join(
        f"1/30/2019 11:{10 + i // 2}:{30 * (i % 2):02} PM,,{stage},30,{i + 1}\n"
        for i, stage in enumerate(("Wake", "N1", "N2", "N3", "Movement", "REM"))
    ),
    "quoted": '"1";"W"\n"2";"N1"\n"3";"N2"\n"4";"N3"\n"6";"R"',
    "yasa": "Epoch,Stage\n0,WAKE\n1,N1\n2,N2\n3,N3\n4,ART\n5,REM\n",
    "mne txt": "# MNE-Annotations\n# onset, duration, description\n"
    "0.0,30.0,W\n30.0,30.0,N1\n60.0,30.0,N2\n90.0,30.0,N3\n150.0,30.0,R\n",
    "luna": "W\t.\t.\t0\t30\t.\nN1\t.\t.\t30\t60\t.\narousal\t.\t.\t41\t50\t.\n"
    "N2\t.\t.\t60\t90\t.\nN3\t.\t.\t90\t120\t.\nR\t.\t.\t150\t180\t.\n",
    "profusion": f'<?xml version="1.0"?><C><SleepStages>{PROFUSION}</SleepStages></C>',
    "nsrr": f"<PSGAnnotation><ScoredEvents>{NSRR}</ScoredEvents></PSGAnnotation>",
}


def read(tmp_path, text, codes=None, encoding="utf-8"):
    (tmp_path / "a.txt").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    return read_hypnogram(tmp_path / "a.txt", codes).epochs().tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("kind", SAME_NIGHT)
def test_every_format_gives_the_same_night(tmp_path, kind, encoding):
    assert read(tmp_path, SAME_NIGHT[kind], encoding=encoding) == NIGHT


def test_numbers_are_never_guessed(tmp_path):
    with pytest.raises(UserError, match="is 4 REM"):
        read(tmp_path, "0\n1\n4")
    assert read(tmp_path, "0\n1\n4", "aasm") == [0, 1, 4]
    assert read(tmp_path, "0\n1\n4", "rk") == [0, 1, 3]
    assert read(tmp_path, "0\n1\n4", "0=N3, 1=rem, 4=W") == [3, 4, 0]
    with pytest.raises(UserError, match="codes 5,"):
        read(tmp_path, "0\n5", "aasm")


def test_a_bids_sidecar_explains_the_numbers(tmp_path):
    levels = {"stage_hum": {"Levels": {"0": "Wake", "4": "REM sleep"}}}
    (tmp_path / "a.json").write_text(json.dumps(levels))
    assert read(tmp_path, "onset\tduration\tstage_hum\n0\t30\t0\n30\t30\t4") == [0, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Wq\nN1\nN2", "line 1"),
        ("W\nN1\n\nN2\nN2", "line 3"),
        ("onset,duration,stage\n0,30,W\nx,30,W", "line 3"),
        ("onset,duration,stage\n0,1e12,W", "31 days"),
        ("onset;duration;stage\n0;30;W\n1.290;30;W", "thousands"),
        ("onset,duration,stage\n0,30,W\n0.5,30,N1", "two stages"),
        ("W\n#N/A\nN2", "line 2"),
        ("Lights off\nW\nN2", "line 1"),
        ("W\nLights off\nN2", "line 2"),
        ("onset,event\n0,W\n30,Deep sleep\n90,N2", "line 3.*Deep sleep"),
        ("onset,event\n0,W\n30,Tief\n90,N2", "line 3.*Tief"),
        ("wann,stage\n0,W\n60,N2\n90,N3", "'wann' could be a time"),
        ("time,stage\n23:50,W\n23:51,N2", "H:MM:SS"),
        ("onset,time,stage\n0,23:50:00,W\n30,23:52:00,N2", "disagree"),
        ("epoch,onset,stage\n1,0,W\n2,30,W\n3,90,N2\n4,120,N2", "'epoch' and .*'onset' disagree"),
        ("onset,duration,end,stage\n0,30,30,W\n30,30,90,N2", "'duration' and .*'end' disagree"),
        ("EPOCH=20s\nepoch,duration,stage\n1,30,W\n2,30,N2", "20 s, but .* has 30"),
        ("EPOCH=20s\nRate: 30 s\nW\nN2", "epochs of 20 s, and of 30 s"),
        ("0,W\nDeep\n60,N2", "line 2"),
        ("sleep epoch,epoch,stage\n1,11,W\n2,12,N2", "disagree"),
        ("# from 20 s epochs to 30 s epochs\nW\nN2", "20 s, and of 30 s"),
        ("epoch,start,end,stage\n1,0,3840,W\n2,3840,7680,W\n3,7680,11520,R", "disagree"),
        ("bis,was\n60,W\n90,N2", "line 1"),
        ("0,W\nN2\n60,N2", "line 2"),
        ("epoch,A,B\n1,W,W\n2,N2,N1", "several columns"),
        ("onset,duration,stage\n0,30,", "unscored"),
        ("onset,duration,stage\n", "no sleep stages"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a/>', "entities"),
    ],
)
def test_a_mistake_is_named_and_shifts_nothing(tmp_path, text, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "title",
    [
        *("EPOCH=15.0s", "epoch=15", "EpochLength: 15", "# epoch_len_sec = 15", "Rate: 15 s"),
        *("Epoch length (s);15", "Epoch duration\t00:00:15", "Epochenlänge: 15 Sekunden"),
        *("Epoch length = 15 s", "# Epoch length=15", "Epoch length: 15 s (1920 samples)"),
        *("Epoch length: 00:15", '# {"epoch_length": 15, "fs": 128}', "EPOCH=15.0s-START=0"),
        *("Epoch length: 15 s\nFFT window: 4 s\n# artefacts by 4 s epochs", "Epoch (s): 15"),
        *(
            "Seconds per epoch: 15",
            "Epoch width: 15 s",
            "Epoch length used: 15 s",
            "Epochs: 80 x 15 s",
        ),
        *("# 15-s sleep epochs", "# subject=3 epoch=15 fs=128", "Duración de época: 15 s"),
        *("EPOCH=15.0s\n# Mini-epoch length: 5 s", "# Epoch: 15 s; FFT epoch length: 4 s"),
        *("15 s epochs", "Scored in 15-second epochs", "Epoch size: 0,25 min", "epoch: 15000 ms"),
        *("Epochs: 960 (15 s each)", "Start: 23:50:10, epoch: 15 s", "fs=256 epoch=15s start=0"),
        *("Length of an epoch [sec]: 15", "% Scoring window: 15 sec", "Epoch length,sec,15"),
        *("Epoch length: 15 s\tStart time: 23:00:00", "START=23:00:00 EPOCH=15s", '"Epoch","15"'),
        *("# 15 s epochs (A = artefact)", "# Stages and arousals scored in 15 s epochs"),
        *("# Scored by Dominik in 15 s epochs", "# Each epoch lasts 15 s", "# epoch    : 15"),
        *("Epoch length: 15 s\n# Lights off epoch: 20", "EPOCH=15s\n# 4 s epochs for spectra"),
        *("Epoch length: 15 s\n# Made from 30 s epochs", "# one stage a line (15 s each)"),
    ],
)
@pytest.mark.parametrize("rows", ["W\nW\nN2\nN2", "Epoch,Stage\n1,W\n2,W\n3,N2\n4,N2"])
def test_a_stated_epoch_length_counts_however_it_is_written(tmp_path, title, rows):
    assert read(tmp_path, f"{title}\n{rows}") == [0, 2]


@pytest.mark.parametrize(
    "header",
    [
        *("Epoch (15 s),Stage", "Epoch,Stage (15 s epochs)", "15s epoch,stage", "epoch,stage_15s"),
        *("Epoch,Consensus (15 s epochs)", "Index (15 s epochs),Stage", "Époque (15 s),Stage"),
        "Epoch,Sleep stage (15 s)",
    ],
)
def test_an_epoch_length_in_a_columns_name_counts(tmp_path, header):
    assert read(tmp_path, f"{header}\n1,W\n2,W\n3,N2\n4,N2") == [0, 2]


@pytest.mark.parametrize(
    "title",
    [
        *(
            "# spectral window 4 s",
            "# epochs with artefact > 15 s are unscored",
            "Page length: 10 s",
        ),
        *("# Artefact rejection in 4 s epochs", "# Arousals: 3 s each", "# Epoch: 12"),
        *("Epochs: 20", "Number of epochs = 20", "Start epoch: 15", "First epoch at: 15 s"),
        *(
            "Rate: 20 Hz",
            "Sampling interval: 4 ms",
            "Epoch 1: 23:50:15",
            "Total of epochs: 480 min",
        ),
        *("Epoch: 1", "Page 1 of 20", "Heart rate: 55", "Duration: 20 s", "Resolution: 16 bit"),
        *("# Lights off epoch: 10", "# Model: best-epoch=10-loss=0.4", "# Epoch offset: 12 s"),
        *("# Epochs with >15 s of movement are MT", "# Unscored epochs: 2 (1.0 min)"),
        *("# Epoch length: default (AASM 2.6)", "# Stage 1 min: 3", "# Stage 2 seconds: 90"),
    ],
)
def test_other_numbers_in_titles_are_no_epoch_length(tmp_path, title):
    assert read(tmp_path, f"{title}\nW\nN2") == [0, 2]


@pytest.mark.parametrize(
    ("title", "verdict"),
    [
        ("# Scored in 20 s epochs", "is"),
        ("# Epochs were cut to 20 s", "is not"),
        ("# Scored in 30 s epochs", None),
        ("EPOCH=20s\n# Epoch offset: 12 s", None),
    ],
)
def test_a_doubtful_epoch_length_is_quoted(tmp_path, title, verdict):
    (tmp_path / "a.txt").write_text(f"{title}\nW\nN2")
    expected = f"In a.txt, {title!r} {verdict} read as 'Epoch length: 20 s'."
    assert read_hypnogram(tmp_path / "a.txt").warnings == ((expected,) if verdict else ())


def test_a_row_of_another_type_is_no_stage_though_it_reads_like_one(tmp_path):
    rows = "type,event,onset\nstage,W,0\nstage,N2,30\nposition,R,60\nstage,N3,90"
    assert read(tmp_path, rows) == [0, 2, 2, 3]


def test_a_subject_named_s1_is_no_stage(tmp_path):
    assert read(tmp_path, "subject,value,onset\nS1,0,0\nS1,2,30\nS1,5,60", "rk") == [0, 2, 4]


def test_a_column_of_kinds_keeps_other_events_numbers_from_being_stages(tmp_path):
    rows = ["group,name,start_sec,duration_sec", "cycle,1,0,90", "stage,0,0,30", "spindle,2,31,1"]
    rows += ["stage,5,30,30", "nremp,3,60,30", "stage,9,90,30"]
    assert read(tmp_path, "\n".join(rows), "rk") == [0, 4, -1, -1]


@pytest.mark.parametrize(
    "header",
    ["channel,type,onset,score", "stage_ai,trial_type,onset,stage_hum", "night,type,onset,event"],
)
def test_beside_a_column_of_kinds_the_stages_are_still_found_by_name(tmp_path, header):
    assert read(tmp_path, f"{header}\n1,stage,0,0\n1,stage,30,2\n1,stage,60,5", "rk") == [0, 2, 4]


def test_a_stage_in_words_counts_whatever_kind_its_row_is(tmp_path):
    rows = "onset,event,source\n0,W,Hypnogram\n30,N3,manual\n60,R,Hypnogram"
    assert read(tmp_path, rows) == [0, 3, 4]


def test_the_length_in_another_measures_name_is_not_the_epochs(tmp_path):
    assert read(tmp_path, "stage,quality (4 s epochs)\nW,1\nN2,1") == [0, 2]


def test_rows_of_one_second_keep_that_duration(tmp_path):
    rows = "".join(f"{i},1,{'W' if i < 3000 else 'N2'}\n" for i in range(3030))
    assert read(tmp_path, f"onset,duration,stage\n{rows}") == [0] * 100 + [2]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("rows", "N2\n" * 100_001),
        ("rows", "\n" * 300_000 + "N2"),
        ("rows", "onset,stage\n" + "0,W\n" * 100_001),
        ("cells", "onset,stage" + ",x" * 200 + "\n0,W" * 5000),
        ("characters in a line", "N2," * 7000),
        ("tags", "<a>" + "<b/>" * 1_000_000 + "</a>"),
    ],
    ids=range(6),
)
def test_too_much_is_refused_by_its_count(tmp_path, name, text):
    with pytest.raises(UserError, match=f"over [\\d,]+ {name}"):
        read(tmp_path, text)


@given(st.lists(st.sampled_from([*'\n\n\t;, "<#', "onset", "stage", "epoch", "N2", "30", "-1"])))
def test_any_text_gives_stages_or_a_clear_error(tmp_path_factory, parts):
    try:
        assert set(read(tmp_path_factory.mktemp("h"), "".join(parts), "rk")) <= set(NIGHT)
    except UserError as error:
        assert "a.txt" in str(error)


def test_real_hypnograms(data_dir):
    folder = data_dir / "hypnograms"
    rk = read_hypnogram(folder / "SC4001EC-Hypnogram.edf").epochs()
    assert [int(sum(rk == code)) for code in range(5)] == [1997, 58, 250, 220, 125]
    assert set(read_hypnogram(folder / "aasm-annotations.edf").codes) == {0, 1, 2, 4}
    with pytest.raises(UserError, match="--codes"):
        read_hypnogram(folder / "bids-events.tsv")
    assert sum(read_hypnogram(folder / "bids-events.tsv", "aasm").epochs() == 2) == 514
