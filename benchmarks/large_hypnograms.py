"""Time and memory to read or refuse hypnograms of many shapes, each at some limit."""

import subprocess
import sys
import tempfile
from pathlib import Path

from closedloop.formats.hypnograms.hypnogram import MAX_MB
from closedloop.formats.hypnograms.scoring import LIMITS
from closedloop.stages import STAGES
from closedloop.times import elapsed_text

SIZE, ROWS, TAGS = (MAX_MB - 1) * 2**20, LIMITS["rows"] - 1, LIMITS["tags"]
READER = """
import re, sys, time
start = time.perf_counter()
from closedloop import UserError
from closedloop.formats.hypnograms.hypnogram import read_hypnogram
try:
    outcome = f"{len(read_hypnogram(sys.argv[1], 'rk').codes)} spans"
except UserError as error:
    outcome = str(error).removeprefix(sys.argv[1]).lstrip(":, ")[:60]
peak_kb = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(f"{time.perf_counter() - start:4.1f} s {peak_kb / 1024:4.0f} MB  {outcome}")
"""


def filled(part, head="", tail=""):
    return head + part * (SIZE // len(part.encode())) + tail


def table(header, row, rows=ROWS):
    return header + "".join(row(i, STAGES[i // 37 % 5]) for i in range(rows))


def clock(i):
    return f"{1 + i // 86400:02}.01.2020 {elapsed_text(i % 86400)}"


def edf(notes):
    size = len(notes) // 2 + 1
    fixed = f"{'0':168}01.01.2023.50.00{512:<8}{'EDF+C':44}{1:<8}{0:<8}{1:<4}"
    signal = f"{'EDF Annotations':104}{-1:<8}{1:<8}{-32768:<8}{32767:<88}{size:<40}"
    return fixed + signal + notes.ljust(2 * size, "\0")


PROFUSION = "<C><SleepStages>", "</SleepStages></C>"
SHAPES = {
    "labels": lambda: filled("N2\n"),
    "6 MB of labels": lambda: "N2\n" * 2_000_000,
    "labels, at the limit": lambda: table("Epoch: 1 s\n", lambda i, s: f"{s}\n"),
    "empty lines": lambda: filled("\n", "W"),
    "one line": lambda: filled("N2,"),
    "prose": lambda: filled("no stage is in this line, 12; nor " * 8 + "\n"),
    "long prose": lambda: filled("epoch of no stage, " * 1000 + "\n"),
    "comments": lambda: filled("# epoch 1 " * 30 + "\n", tail="W\nN2"),
    "headers": lambda: filled("onset,stage,x\nnothing at all" + " " * 600 + "\n"),
    "wide": lambda: filled("0," * 5000 + "W\n", "onset," * 3000 + "stage\n"),
    "tabs": lambda: filled("0 30 N2 " + "ab\t" * 5000 + "\n", "onset duration stage\n"),
    "wide header": lambda: table("onset,stage" + ",a" * 5000 + "\n", lambda i, s: f"{i},{s}\n"),
    "many times": lambda: table(
        "time," * 249 + "stage\n", lambda i, s: f"{30 * i}," * 249 + f"{s}\n", 3999
    ),
    "seconds, 10 columns": lambda: table(
        "Time,onset,end,duration,epoch,a,b,c,d,stage\n",
        lambda i, s: f"{clock(i)},{i},{i + 1},1,{i // 30},{f'{i % 97 / 97:.3f},' * 4}{s}\n",
    ),
    "clocks, 10 columns": lambda: table(
        "time," * 3 + "t," * 6 + "stage\n", lambda i, s: f"{clock(i)}," * 3 + f"{i}," * 6 + f"{s}\n"
    ),
    "no header": lambda: table("", lambda i, s: f"{i + 1} {elapsed_text(20 * i)} {20 * i} {s}\n"),
    "long notes": lambda: table(
        "onset,stage,note\r\n", lambda i, s: f"{20 * i},{s},{f'{i} 😴' + ' note' * 96}\r\n"
    ),
    "texts, 10 columns": lambda: table(
        "onset,stage" + ",note" * 8 + "\n",
        lambda i, s: (
            f"{20 * i},{s}{f',{i} a b' + ' c' * 25:.60}" + f",{i} {'d e ' * 13}" * 7 + "\n"
        ),
    ),
    "many events": lambda: table(
        "onset,event\n", lambda i, s: f"{20 * i},{s if i % 2 else f'{i % 39000} ' + 'x y ' * 99}\n"
    ),
    "xml stages": lambda: filled("<SleepStage>2</SleepStage>", *PROFUSION),
    "xml, at the limit": lambda: ("<SleepStage>2</SleepStage>" * 89000).join(PROFUSION),
    "xml, many stages": lambda: ("<SleepStage/>" * (TAGS - 9)).join(PROFUSION),
    "xml, deep": lambda: "<SleepStages>" * (TAGS // 2) + "</SleepStages>" * (TAGS // 2),
    "xml, many names": lambda: "".join(f"<a{i:056}/>" for i in range(TAGS - 9)).join(PROFUSION),
    "xml, nested": lambda: "<rater><a><epoch/></a>" * (TAGS // 5) + "</rater>" * (TAGS // 5),
    "xml, one label": lambda: filled(
        "a b ", f"{PROFUSION[0]}<SleepStage>😴", f"</SleepStage>{PROFUSION[1]}"
    ),
    "edf": lambda: edf(filled("+30\x1530\x14N2\x14\0")),
    "edf, one onset": lambda: edf(filled("N2\x14", "+30\x14")),
    "edf, digits": lambda: edf(filled("+" + "1" * 999)),
}


def main():
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or SHAPES:
            path = Path(folder, "a.edf" if name.startswith("edf") else "a.txt")
            path.write_bytes(SHAPES[name]().encode())
            print(f"{name:22}{path.stat().st_size / 2**20:3.0f} MB: ", end="", flush=True)
            subprocess.run([sys.executable, "-c", READER, path], check=True)


if __name__ == "__main__":
    main()
