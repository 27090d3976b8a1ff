import argparse
from pathlib import Path

from closedloop.cli.common import add_settings_arguments, settings_from
from closedloop.cli.watch import watch
from closedloop.errors import UserError
from closedloop.runtime.live import CONDITIONS, LiveSession
from closedloop.runtime.sources import replayed_session


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the session folder")
    parser.add_argument("--condition", choices=CONDITIONS, required=True)
    parser.add_argument("--headless", action="store_true", help="use the terminal alone")
    parser.add_argument("--duration", type=float, metavar="S", help="end after this many seconds")
    parser.add_argument("--replay", type=Path, metavar="REC", help="rehearse on a recording")
    parser.add_argument("--silent", action="store_true", help="with --replay: use no sound card")
    add_settings_arguments(parser)


def execute(arguments: argparse.Namespace) -> None:
    night = arguments.out, arguments.condition, settings_from(arguments)
    if arguments.replay:
        watch(
            replayed_session(arguments.replay, *night, arguments.duration, silent=arguments.silent)
        )
    elif arguments.silent:
        raise UserError("--silent is for rehearsals with --replay. A night needs a sound card.")
    else:
        watch(LiveSession(*night, duration_s=arguments.duration))
