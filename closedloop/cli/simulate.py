import argparse
from pathlib import Path

from tqdm import tqdm

from closedloop.analysis.targets import session_precision
from closedloop.cli.common import add_codes_argument, add_settings_arguments, settings_from
from closedloop.formats.session_reader import read_session
from closedloop.runtime.offline import simulate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", type=Path, metavar="REC")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the session folder")
    parser.add_argument("--hypnogram", type=Path, metavar="FILE", help="stands in for the stager")
    add_codes_argument(parser)
    add_settings_arguments(parser)


def execute(arguments: argparse.Namespace) -> None:
    with tqdm(total=1.0, disable=None, leave=False, bar_format="{l_bar}{bar}| {remaining}") as bar:
        summary = simulate(
            arguments.recording,
            arguments.out,
            settings_from(arguments),
            hypnogram=arguments.hypnogram,
            codes=arguments.codes,
            progress=lambda share: bar.update(share - bar.n),
        )
    print(summary)
    if summary.on:
        print(f"Phase error: {session_precision(read_session(arguments.out))} of N3.")
