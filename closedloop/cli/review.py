import argparse
import os
import signal
from pathlib import Path

from closedloop.analysis.review import Review, unused_name
from closedloop.cli.common import add_hypnogram_arguments, add_settings_arguments, settings_from
from closedloop.errors import UserError
from closedloop.formats.hypnograms.align import announce, hypnogram_for
from closedloop.formats.hypnograms.kept import kept_hypnogram
from closedloop.gui.launch import has_display
from closedloop.offline.score import score
from closedloop.offline.source import open_for_staging
from closedloop.service.stagers import open_stager


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", type=Path, metavar="REC")
    parser.add_argument("--hypnogram", type=Path, metavar="FILE", help="an expert's, to compare")
    add_hypnogram_arguments(parser)
    parser.add_argument(
        "--from", dest="earlier", type=Path, metavar="FILE", help="go on from earlier corrections"
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="default: NAME.reviewed.tsv")
    add_settings_arguments(parser)


def execute(arguments: argparse.Namespace) -> None:
    path, settings = arguments.recording, settings_from(arguments)
    if not has_display():
        raise UserError("There is no display. `closedloop score` writes the hypnogram without one.")
    stager = open_stager(settings.staging)
    recording, montage = open_for_staging(path, settings, stager)
    expert = kept_hypnogram(path)
    if arguments.hypnogram:
        offset_s = arguments.hypnogram_offset
        announce(expert := hypnogram_for(recording, arguments.hypnogram, arguments.codes, offset_s))
    earlier = None
    if arguments.earlier:
        offset_s = None if arguments.hypnogram else arguments.hypnogram_offset
        announce(earlier := hypnogram_for(recording, arguments.earlier, arguments.codes, offset_s))
    out = arguments.out or unused_name(path)
    if not arguments.out and not os.access(out.parent, os.W_OK):
        out = unused_name(Path(f"{path.stem}.edf"))
    if out.exists():
        raise UserError(f"{out} exists; corrections go to a new file. See --from.")
    review = Review(recording, montage, score(path, settings, stager=stager), out, expert, earlier)

    from closedloop.gui.review import ReviewWindow
    from closedloop.gui.theme import application

    signal.signal(signal.SIGINT, signal.SIG_DFL)  # every correction is already saved
    app = application()
    window = ReviewWindow(review, path.name)
    window.show()
    app.exec()
    print(f"Corrections are in {out}." if out.exists() else "Nothing was corrected.")
