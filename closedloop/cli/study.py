import argparse
from pathlib import Path

from closedloop.formats.study import NIGHTS, Study, new_study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    new = actions.add_parser("new", help="allocate a stim and a sham night to each participant")
    new.add_argument("--participants", type=int, required=True, metavar="N")
    new.add_argument("--out", type=Path, required=True, metavar="DIR")
    new.add_argument("--seed", type=int, help="whoever knows it knows the allocation")
    for name, job in (("status", "list the nights done"), ("unblind", "reveal the allocation")):
        actions.add_parser(name, help=job).add_argument("study", type=Path, metavar="DIR")


def execute(arguments: argparse.Namespace) -> None:
    if arguments.action == "new":
        study = new_study(arguments.out, arguments.participants, arguments.seed)
        print(
            f"Allocated P01 to {study.participants[-1]}. Back up {study.folder} now: the "
            "allocation is nowhere else."
        )
        return
    study = Study(arguments.study)
    if arguments.action == "unblind":
        for row in study.unblind():
            print(f"{row.participant}  night {row.night}  {row.code}  {row.condition}")
        print(f"The unblinding is recorded in {study.folder / 'log.tsv'}.")
        return
    for name in study.participants:
        print(name, *(f" night {night}: {study.state(name, night):<11}" for night in NIGHTS))
    print("Unblinded." if study.is_unblinded else "Still blinded.")
