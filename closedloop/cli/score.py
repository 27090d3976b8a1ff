import argparse
import sys
from collections import Counter
from pathlib import Path

from closedloop.cli.common import add_settings_arguments, settings_from
from closedloop.errors import UserError
from closedloop.formats.hypnogram import write_hypnogram
from closedloop.runtime.offline import score
from closedloop.stages import EPOCH_S, STAGES, UNKNOWN


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recordings", type=Path, nargs="+", metavar="REC")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="PATH", help="a TSV; for several, a folder"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace existing hypnograms")
    add_settings_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    settings = settings_from(arguments)
    status = 0
    for recording, out in _outputs(arguments.recordings, arguments.out):
        try:
            if out.exists() and (not arguments.overwrite or out.samefile(recording)):
                raise UserError(f"{out} exists. Choose another --out, or add --overwrite.")
            epochs = score(recording, settings)
        except UserError as error:
            print(f"closedloop score: {recording.name}: {error}", file=sys.stderr)
            status = 2
            continue
        out.parent.mkdir(parents=True, exist_ok=True)
        write_hypnogram(out, epochs)
        counts = Counter(epoch.stage for epoch in epochs)
        minutes = ", ".join(f"{s} {counts[s] * EPOCH_S / 60:g}" for s in (*STAGES, UNKNOWN))
        print(f"{out}: minutes of {minutes}")
    return status


def _outputs(recordings: list[Path], out: Path) -> list[tuple[Path, Path]]:
    if len(recordings) == 1 and not out.is_dir():
        return [(recordings[0], out)]
    name, count = Counter(path.stem for path in recordings).most_common(1)[0]
    if count > 1:
        raise UserError(f"{count} recordings are named {name}: their hypnograms would collide.")
    return [(path, out / f"{path.stem}.hypnogram.tsv") for path in recordings]
