import argparse
import sys
from pathlib import Path

from closedloop.cli.common import add_codes_argument, add_settings_arguments, settings_from
from closedloop.errors import UserError
from closedloop.training.pairing import find_pairs
from closedloop.training.prepare import prepare_pair


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="recordings and hypnograms")
    parser.add_argument("--out", type=Path, required=True, metavar="DATASET", help="a folder")
    parser.add_argument(
        "--wake-min", type=float, default=30, metavar="MIN", help="kept before and after sleep"
    )
    parser.add_argument("--subject", metavar="REGEX", help="finds the subject in a file's name")
    add_codes_argument(parser)
    add_settings_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    settings = settings_from(arguments)
    if not arguments.wake_min >= 0:
        raise UserError("--wake-min must be 0 or more.")
    status = 0
    for pair in find_pairs(arguments.folder, arguments.subject):
        out = arguments.out / f"{pair.name}.parquet"
        try:
            told = prepare_pair(pair, out, settings, arguments.codes, arguments.wake_min)
            print(f"{pair.name}: {told}")
        except UserError as error:
            print(f"{pair.name}: {error}", file=sys.stderr)
            status = 2
    return status
