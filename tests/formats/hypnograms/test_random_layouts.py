"""Random nights in random layouts. Each is read exactly or refused, and ordinary ones are read."""

import itertools
import random

import numpy as np
import pytest

from closedloop import UserError
from closedloop.formats.hypnograms.align import aligned
from closedloop.formats.hypnograms.hypnogram import read_hypnogram

WORDS = (
    ("W", "N1", "N2", "N3", "R", "?"),
    ("Wake", "NREM1", "NREM2", "NREM3", "REM", "Unscored"),
    ("SLEEP-S0", "SLEEP-S1", "SLEEP-S2", "SLEEP-S4", "SLEEP-REM", "SLEEP-MT"),
    tuple(f"Sleep stage {stage}" for stage in "W123R?"),
    tuple(f"Stage - {stage}" for stage in ("W", "N1", "N2", "N3", "R", "No Stage")),
)
ODD_WORDS = (("W", "N1", "N2", "Tief", "R", "?"), ("Awake", "Light", "N2", "Deep", "REM", "?"))
EVENTS = ("Arousal", "Lights off", "Movement", "Obstructive Apnea", "nurse came in", "Kopfhörer")


def clock(seconds, form):
    minutes, s = divmod(round(seconds) % 86400, 60)
    h, m = divmod(minutes, 60)
    day, half = 1 + int(seconds // 86400), "AM" if h < 12 else "PM"
    return form.format(h=h, h12=(h - 1) % 12 + 1, m=m, s=s, day=day, half=half)


def time_formats(rng, start_s, epoch_s):
    """Return (onset name, end name, how a time is written, how a length is, is ordinary)."""

    def number(unit_s):
        return lambda seconds: f"{seconds / unit_s:.10g}"

    def of_day(form):
        return lambda seconds: clock(start_s + seconds, form)

    def elapsed(seconds):
        return clock(seconds, "{h:02}:{m:02}:{s:02}")

    return rng.choice(
        [
            ("onset", "end", number(1), number(1), True),
            ("Start (s)", "Stop (s)", number(1), number(1), True),
            ("timestamp", "until", number(1), number(1), True),
            ("start_ms", "end_ms", number(0.001), number(0.001), True),
            ("Start (min)", "End (min)", number(60), number(60), True),
            ("Elapsed time", "End", elapsed, elapsed, True),
            ("Time [hh:mm:ss]", "End", of_day("{h:02}:{m:02}:{s:02}"), number(1), True),
            (
                "Start Time",
                "End Time",
                of_day("1/{day}/2020 {h12}:{m:02}:{s:02} {half}"),
                number(1),
                True,
            ),
            ("Zeit", "Ende", of_day("0{day}.01.2020 {h:02}:{m:02}:{s:02}"), elapsed, True),
            ("start", "stop", of_day("2020-01-0{day}T{h:02}:{m:02}:{s:02}"), number(1), True),
            ("time", "end", of_day("{h12}:{m:02}:{s:02}"), number(1), False),
            ("time", "end", of_day("{h}:{m:02}"), number(1), False),
            ("start", "end", number(60), number(60), False),
            ("start", "end", number(epoch_s), number(epoch_s), False),
            ("wann", "bis", number(1), number(1), False),
            ("start sample", "end sample", number(1 / 256), number(1 / 256), False),
        ]
    )


def random_night(rng):
    codes = [0] * rng.randrange(4) + [
        code for _ in range(40) for code in [rng.choice([0, 1, 2, 2, 3, 4, 5])] * rng.randint(1, 9)
    ]
    return [*codes, 3, 2], rng.randrange(21 * 3600, 25 * 3600, 10) + 7


def each_5_s(codes, epoch_s):
    return [-1 if code == 5 else code for code in codes for _ in range(epoch_s // 5)]


def random_table(rng):
    """Return the text, the stage of each 5 s, the recording's start, and if it is ordinary."""
    epoch_s = rng.choice([30, 30, 20])
    codes, start_s = random_night(rng)
    lead = rng.choice([0, 0, 6])
    words = rng.choice(WORDS * 3 + ODD_WORDS)
    onset, end, write_time, write_length, is_ordinary = time_formats(rng, start_s, epoch_s)
    runs = [(code, len(list(run))) for code, run in itertools.groupby(codes)]
    rows, at = [], lead
    for code, count in runs if rng.random() < 0.5 else [(code, 1) for code in codes]:
        rows.append((at * epoch_s, count * epoch_s, words[code]))
        at += count
    has_events = rng.random() < 0.4
    for _ in range(12 * has_events):
        when_s = rng.randrange(lead, at) * epoch_s + rng.randint(3, epoch_s - 3)
        rows.append((when_s, rng.randint(0, 14), rng.choice(EVENTS)))
    columns = {onset: lambda row: write_time(row[0])}
    columns |= rng.choice(
        [
            {},
            {"duration": lambda row: write_length(row[1])},
            {end: lambda row: write_time(row[0] + row[1])},
        ]
    )
    columns[
        rng.choice(["Event", "description"] if has_events else ["stage", "Sleep Stage", "Rater A"])
    ] = lambda row: row[2]
    columns |= rng.choice(
        [{}, {"confidence": lambda row: f"{rng.random():.2f}"}, {"note": lambda row: ""}]
    )
    names, delimiter = rng.sample(list(columns), len(columns)), rng.choice("\t;,")
    lines = [names, *([columns[name](row) for name in names] for row in sorted(rows))]
    text = rng.choice(["", "Sleep Export\nPatient: Müller\n\n"]) + "\n".join(
        map(delimiter.join, lines)
    )
    truth = each_5_s([5] * lead + codes, epoch_s)
    return text, truth, start_s % 86400, is_ordinary and words in WORDS


def random_columns(rng):
    """A row for each epoch, with any few columns that say when it is, and perhaps no header."""
    epoch_s, first = rng.choice([30, 30, 20, 15]), rng.randrange(2)
    codes, start_s = random_night(rng)
    device_s = rng.randrange(3000) * epoch_s + rng.uniform(2, epoch_s - 2)
    offered = {
        "epoch": lambda i: str(first + i),
        "clock time": lambda i: clock(start_s + i * epoch_s, "{h:02}:{m:02}:{s:02}"),
        "onset": lambda i: str(i * epoch_s),
        "time": lambda i: str((i + 1) * epoch_s),
        "TimeStamp": lambda i: f"{device_s + i * epoch_s:.4f}",
        "start": lambda i: f"{i * epoch_s / 60:.4f}",
    }
    names = rng.sample(list(offered), rng.randint(1, 3))
    if names == ["TimeStamp"] or set(names) in ({"TimeStamp", "time"}, {"TimeStamp", "start"}):
        names.append("epoch")  # or nothing would say where zero is
    words, delimiter = rng.choice(WORDS), rng.choice("\t;,")
    lines = [[*(offered[name](i) for name in names), words[c]] for i, c in enumerate(codes)]
    has_clock = "clock time" in names
    if has_clock and rng.random() < 0.5:
        for word in ("LOUT", "LON"):
            lines.insert(rng.choice([0, len(lines), rng.randrange(len(lines))]), [word])
    else:
        lines.insert(0, [*names, "stage"])
    has_sure_epochs = "epoch" in names and epoch_s == 30 and not (first and "time" in names)
    is_ordinary = "onset" in names or has_sure_epochs
    is_ordinary = has_clock or (is_ordinary and "start" not in names)
    text = "\n".join(map(delimiter.join, lines))
    return text, each_5_s(codes, epoch_s), start_s % 86400, is_ordinary


def random_list(rng):
    """One label a line, with its epoch length and its start stated or not."""
    epoch_s = rng.choice([30, 20, 15, 10, 5])
    codes, start_s = random_night(rng)
    length = rng.choice(["", "EPOCH={}.0s", "Epoch length (s): {}", "# {}-second epochs"])
    start = rng.choice(["", clock(start_s, "START=2024/03/0{day}-{h:02}:{m:02}:{s:02} UTC")])
    titles = rng.sample([length.format(epoch_s), start], 2)
    words = rng.choice(WORDS)
    text = "\n".join([*filter(None, titles), *(words[code] for code in codes)])
    return text, each_5_s(codes, epoch_s), start_s % 86400, bool(length) or epoch_s == 30


def random_kinds(rng):
    """One column says which rows are stages. Other rows have names that could be stages."""
    epoch_s = rng.choice([30, 20])
    codes, start_s = random_night(rng)
    kind, words = rng.choice(["stage", "Sleep Stage"]), rng.choice([*WORDS, "012359"])
    rows = [(kind, words[code], i * epoch_s, epoch_s) for i, code in enumerate(codes)]
    other = "nremp" if words in WORDS else "R"
    for _ in range(rng.choice([0, 20, 900])):
        group, name = rng.choice(["cycle", "spindle"]), rng.choice(["1", "2", "a7", other])
        rows.append((group, name, rng.randrange(len(codes)) * epoch_s, rng.choice([1, epoch_s])))
    rows.sort(key=lambda row: row[2])
    lines = [("group", "name", "start_sec", "duration_sec", "channels")]
    lines += [(*row, rng.choice(["[]", "['C3', 'C4']"])) for row in rows]
    text = "\n".join("\t".join(map(str, line)) for line in lines)
    return text, each_5_s(codes, epoch_s), start_s % 86400, True


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("random_file", "count"),
    [(random_table, 80), (random_columns, 40), (random_list, 10), (random_kinds, 5)],
)
def test_a_hypnogram_is_read_exactly_or_refused(tmp_path, random_file, count, seed):
    rng, path = random.Random(seed), tmp_path / "a.txt"
    for _ in range(count):
        text, truth, start_s, is_ordinary = random_file(rng)
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
        path.write_bytes(text.replace("\n", rng.choice(["\n", "\r\n"])).encode(encoding))
        codes = "rk" if random_file is random_kinds else None
        try:
            laid = aligned(read_hypnogram(path, codes), start_s, 5 * len(truth))
        except UserError as error:
            assert not is_ordinary, f"{error}\n{text[:400]}"
            continue
        assert laid.at(2.5 + 5 * np.arange(len(truth))).tolist() == truth, text[:400]
