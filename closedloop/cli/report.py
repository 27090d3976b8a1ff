import argparse
import logging
import sys
from functools import partial
from pathlib import Path

from tqdm import tqdm

from closedloop.analysis.group.outcomes import read_outcomes
from closedloop.analysis.report.batch import Batch
from closedloop.analysis.sessions import all_parts, hypnograms_for, parts_from, sessions_in
from closedloop.cli.common import add_hypnogram_arguments
from closedloop.errors import UserError
from closedloop.formats.hypnograms.kept import detach_hypnogram
from closedloop.formats.session.writer import is_session
from closedloop.formats.study import Study

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sessions",
        type=Path,
        nargs="+",
        metavar="SESSION",
        help="sessions, a folder of them, or a study",
    )
    stages = parser.add_mutually_exclusive_group()
    stages.add_argument("--hypnogram", type=Path, metavar="FILE", help="attach an expert's stages")
    stages.add_argument("--detach", action="store_true", help="go back to the live stages")
    add_hypnogram_arguments(parser)
    parser.add_argument(
        "--outcomes",
        type=Path,
        metavar="FILE",
        help="a table of participant, night and your own scores",
    )
    parser.add_argument("--study", type=Path, metavar="DIR", help="the study, if it has moved")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="default: the session; for several, their parent"
    )


def execute(arguments: argparse.Namespace) -> int:
    batch = printing_batch(Study(arguments.study) if arguments.study else None)
    first, *others = arguments.sessions
    holds_several = (first / "study.json").is_file() or (
        not is_session(first) and sessions_in(first)
    )
    if others or holds_several:
        if arguments.hypnogram or arguments.detach:
            raise UserError("A hypnogram is attached to, or detached from, one session at a time.")
        outcomes = read_outcomes(arguments.outcomes) if arguments.outcomes else None
        batch.compare(arguments.sessions, arguments.out, outcomes)
    elif arguments.outcomes:
        raise UserError("--outcomes is for a comparison: name a study, or several sessions.")
    elif arguments.hypnogram:
        offset_s = arguments.hypnogram_offset
        experts = hypnograms_for(parts_from(first), arguments.hypnogram, arguments.codes, offset_s)
        print(next(filter(None, experts)).alignment)
        if (start := all_parts(first)[0]) != first.resolve():
            log.warning("This is a later part. A hypnogram of the whole night goes with %s.", start)
        batch.night(first, arguments.out, experts)
    else:
        if arguments.detach:
            first = next(filter(is_session, all_parts(first)), first)
            detach_hypnogram(parts_from(first))
        batch.night(first, arguments.out)
    return 2 if batch.failures else 0


def printing_batch(study: Study | None) -> Batch:
    return Batch(
        say=tqdm.write,
        complain=lambda text: tqdm.write(f"closedloop report: {text}", sys.stderr),
        study=study,
        progress=partial(tqdm, desc="Nights", unit="night", leave=False, disable=None),
    )
