import argparse
from functools import partial
from pathlib import Path

from tqdm import tqdm

from closedloop.cli.common import add_settings_arguments, settings_from
from closedloop.config import changed
from closedloop.errors import UserError
from closedloop.formats.atomic import write_json
from closedloop.formats.dataset import open_dataset
from closedloop.service.stagers import open_quietly, open_stager
from closedloop.training.evaluation import collect, describe, evaluate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("dataset", type=Path, metavar="DATASET", help="made by `prepare`")
    parser.add_argument("--model", help="default: staging.model")
    parser.add_argument(
        "--offline", action="store_true", help="let it use later epochs, as `score`"
    )
    parser.add_argument("--include-trained", action="store_true", help="also subjects that it saw")
    parser.add_argument("--out", type=Path, metavar="FILE", help="also write the figures as JSON")
    add_settings_arguments(parser)


def execute(arguments: argparse.Namespace) -> None:
    settings = settings_from(arguments)
    if arguments.model:
        settings = changed(settings, {"staging.model": arguments.model})
    if arguments.out and arguments.out.exists():
        raise UserError(f"{arguments.out} exists. Choose another --out.")
    make = partial(open_quietly, settings.staging)
    entries = open_dataset(arguments.dataset)
    trained = getattr(open_stager(settings.staging), "about", {}).get("subjects", ())
    seen = {entry.subject for entry in entries} & {*trained}
    if seen and not arguments.include_trained:
        entries = [entry for entry in entries if entry.subject not in seen]
        if not entries:
            raise UserError(
                "The model was trained on all of these subjects; see --include-trained."
            )
        print(f"Leaving out {len(seen)} subjects that the model was trained on.")
    live = not arguments.offline
    model = settings.staging.model
    bias = settings.staging.n3_bias
    result = evaluate(collect(make, tqdm(entries, disable=None, leave=False), live, bias))
    name = f"{model} with staging.n3_bias = {bias:g}" if bias else model
    print(f"{name}, {'live' if live else 'offline'}: {describe(result)}")
    if arguments.out:
        write_json(arguments.out, {"model": model, "n3_bias": bias, "live": live, **result})
