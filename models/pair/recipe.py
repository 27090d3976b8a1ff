"""Rebuild pair.safetensors: python models/pair/recipe.py DATA

DATA holds ucddb/, sleep-edf/ and teacher/, as docs/development.md describes.
"""

import argparse
from collections import deque
from pathlib import Path

import torch
from lessons import School, read_templates

from closedloop.staging.choose import find_model
from closedloop.staging.model import Sizes
from closedloop.staging.network import network_of, stored
from closedloop.staging.pupil import Pupil
from closedloop.staging.store import save_model
from closedloop.training.teaching import teach

SIZES = Sizes(members=1, width=96, state=96)
STEPS = 20_000
LEARNING_RATE = 3e-3
STEPS_A_LESSON = 2
FIRST_LESSONS = 100
KEPT_LESSONS = 3000
LEFT_OUT = ("ucddb005", "ucddb011", "ucddb021", "ucddb027")


class QuickPupil(Pupil):
    """Learns in half precision, which is a third quicker on processors that have bfloat16."""

    encode = torch.autocast("cpu", torch.bfloat16)(Pupil.encode)


def train(school, steps):
    lessons = deque((school.lesson() for _ in range(FIRST_LESSONS)), KEPT_LESSONS)

    def lessons_at(step):
        if step % STEPS_A_LESSON == 0:
            lessons.append(school.lesson())
        return lessons

    return teach(QuickPupil(SIZES), lessons_at, steps, LEARNING_RATE)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, default=Path(__file__).with_name("pair.safetensors"))
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--without", nargs="*", default=[], help="more subjects to leave out")
    arguments = parser.parse_args()
    data = arguments.data
    torch.set_num_threads(1)
    torch.manual_seed(0)
    recordings = sorted([*data.glob("ucddb/*.edf"), *data.glob("sleep-edf/*.edf")])
    recordings = [path for path in recordings if path.stem not in (*LEFT_OUT, *arguments.without)]
    teachers = sorted(data.glob("teacher/*.safetensors"))
    released = find_model("default-1")
    seen = set(released.about["subjects"])
    templates = [night for night in read_templates(data) if night.subject in seen]
    if not (recordings and teachers and templates):
        raise SystemExit(f"{data} must hold ucddb/, sleep-edf/features/ and teacher/.")
    pupil = train(School(recordings, templates, teachers, seed=0), arguments.steps)
    seen |= {path.stem if "ucddb" in path.stem else path.stem[:5] for path in recordings}
    save_model(stored(network_of(released), {"subjects": sorted(seen)}, pupil), arguments.out)


if __name__ == "__main__":
    main()
