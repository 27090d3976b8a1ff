import argparse
import sys
from pathlib import Path

from closedloop.analysis.books import outcome_of
from closedloop.cli.common import add_settings_arguments
from closedloop.config import Stated
from closedloop.errors import UserError
from closedloop.formats.study import Study, new_study
from closedloop.formats.study.plan import plan_lines


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    new = actions.add_parser("new", help="keep a plan, and allocate stim and sham nights")
    new.add_argument("--participants", type=int, required=True, metavar="N")
    new.add_argument("--out", type=Path, required=True, metavar="DIR")
    new.add_argument("--seed", type=int, help="whoever knows it knows the allocation")
    new.add_argument(
        "--nights-each", type=int, default=1, metavar="N", help="in each condition, in a block"
    )
    status = actions.add_parser("status", help="show the plan, and how each night stands")
    amending = actions.add_parser("amend", help="--config is the whole new plan; --set one key")
    exclude = actions.add_parser("exclude", help="leave a night or a participant out")
    exclude.add_argument("--participant", required=True, metavar="P01")
    exclude.add_argument("--night", type=int, metavar="N", help="default: all of them")
    exclude.add_argument("--undo", action="store_true", help="take an exclusion back")
    unblind = actions.add_parser("unblind", help="reveal the allocation")
    unblind.add_argument("--yes", action="store_true", help="do not ask, though nights are left")
    for action in (new, amending):
        add_settings_arguments(action)
    for action in (amending, exclude):
        action.add_argument("--reason", required=True, metavar="TEXT", help="it is logged")
    for action in (status, amending, exclude, unblind):
        action.add_argument("study", type=Path, metavar="DIR")


def execute(arguments: argparse.Namespace) -> None:
    if arguments.action == "new":
        _new(arguments)
        return
    study = Study(arguments.study)
    if arguments.action == "unblind":
        _unblind(study, arguments.yes)
    elif arguments.action == "amend":
        _amend(study, arguments)
    elif arguments.action == "exclude":
        print(
            study.exclude(arguments.participant, arguments.night, arguments.reason, arguments.undo)
        )
        if (study.folder / "comparison.html").exists():
            print("The comparison is now out of date: `closedloop report` writes it again.")
    else:
        _status(study)


def _new(arguments: argparse.Namespace) -> None:
    size = arguments.out, arguments.participants, arguments.seed, arguments.nights_each
    if arguments.config or arguments.set:
        from closedloop.live.study.planning import new_planned_study  # which loads SciPy

        study = new_planned_study(*size, Stated.read(arguments.config, arguments.set))
    else:
        study = new_study(*size)
    _print_plan(study)
    print(
        f"Allocated P01 to {study.participants[-1]}. Back up {study.folder} now: the "
        "allocation is nowhere else."
    )


def _amend(study: Study, arguments: argparse.Namespace) -> None:
    if not (arguments.config or arguments.set):
        raise UserError("Give the whole new plan with --config, or single settings with --set.")
    from closedloop.live.study.planning import amend  # which loads SciPy

    stated = Stated.read(arguments.config, arguments.set)
    amendment = amend(study, stated, arguments.reason, is_whole=bool(arguments.config))
    print("The plan is amended:", *amendment.changes, sep="\n  ")
    print(f"That is logged, and the Methods will tell it. The plan is now {study.plan_folder()}.")


def _status(study: Study) -> None:
    for name in study.participants:
        nights = (f" night {night}: {outcome_of(study, name, night):<11}" for night in study.nights)
        print(name, *nights)
    _print_plan(study)
    print("Unblinded." if study.is_unblinded else "Still blinded.")


def _print_plan(study: Study) -> None:
    if plan := study.plan():
        print(f"The plan, in {study.plan_folder()}:", *plan_lines(plan), sep="\n  ")
        print("The stream, channels, sound card and trigger port are each computer's own.")
    else:
        print("The study has no plan, so its nights may differ. `study amend` gives it one.")


def _unblind(study: Study, is_sure: bool) -> None:
    if (
        not (is_sure or study.is_unblinded)
        and sys.stdin
        and sys.stdin.isatty()
        and (left := study.nights_left)
    ):
        try:
            answer = input(f"{left} night(s) are still to run. Unblind for good? [y/N] ")
        except EOFError:
            answer = ""
        if answer.strip().lower() not in ("y", "yes"):
            raise UserError("The study stays blinded.")
    for row in study.unblind():
        print(f"{row.participant}  night {row.night}  {row.code}  {row.condition}")
    print(f"The unblinding is recorded in {study.folder / 'log.tsv'}.")
    from closedloop.cli.report import printing_batch  # which loads matplotlib

    printing_batch(study).renew(study)
