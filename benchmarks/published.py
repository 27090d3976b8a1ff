"""Train every kind on fifteen ucddb subjects, and judge it on the other five."""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

import torch

from benchmarks.targeting import UNSEEN
from closedloop.cli.main import main as closedloop
from closedloop.formats.dataset import open_dataset
from closedloop.staging import metrics
from closedloop.staging.choose import find_model, stager_of
from closedloop.training.evaluation import collect
from closedloop.training.train import TRAINERS, train
from tests.rigs.data import DATA

WAKE_AND_N3 = [0, 3]


def row(name, model, tests, minutes=""):
    answers = collect(partial(stager_of, find_model(model)), tests, live=True)
    counts = metrics.confusion(answers.expert, answers.given)
    right = counts[WAKE_AND_N3, WAKE_AND_N3].sum() / counts[WAKE_AND_N3].sum()
    whole = answers.subjects == "ucddb018"
    night = metrics.confusion(answers.expert[whole], answers.given[whole])
    cells = f"{right:.1%}", *(f"{metrics.sensitivity(counts, s):.1%}" for s in ("W", "N3"))
    alone = f"{metrics.kappa(night):.2f}", f"{metrics.precision(night, 'N3'):.2f}"
    print("|", " | ".join((f"`{name}`", minutes, *cells, *alone)), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=[*TRAINERS, "shipped"])
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        everything = "--out", str(folder / "train"), "--wake-min", "600", "--jobs", "1"
        closedloop(["prepare", str(DATA / "ucddb"), *everything])
        (folder / "test").mkdir()
        for file in (f"ucddb{subject}.parquet" for subject in UNSEEN):
            (folder / "train" / file).rename(folder / "test" / file)
        tests = open_dataset(folder / "test")
        for kind in parser.parse_args().kinds:
            if kind == "shipped":
                for model in ("default-1", "patanaik"):
                    row(f"shipped {model}", model, tests)
                continue
            start = time.process_time()
            train(folder / "train", kind, folder / kind, test_share=0, progress=False)
            row(kind, str(folder / kind), tests, f"{(time.process_time() - start) / 60:.1f}")


if __name__ == "__main__":
    main()
