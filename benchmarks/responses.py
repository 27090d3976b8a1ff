"""The loop closed through real N3: is a known response recovered, and no other found?"""

import argparse
import itertools
import random
import tempfile
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from closedloop.analysis.comparison import compare
from tests.rigs.data import DATA
from tests.rigs.known import PROTOCOLS, recovered
from tests.rigs.nights import k_complex_uv, movement_uv, real_n3, real_night, real_stage
from tests.rigs.written import K_COMPLEX_UV, measured

SUBJECTS = [path.stem[-3:] for path in sorted(DATA.glob("ucddb/*.edf"))]
NIGHT_SAMPLES = 8 * 60 * 128
PARTICIPANTS = 10
CLUSTER_STUDIES = 200
STARTS_S = (0, 10, 20, 30)


def recovery(folder):
    eegs_uv = [real_n3(subject)[: 30 * 60 * 128] for subject in SUBJECTS[::2]]
    for name, overrides in PROTOCOLS.items():
        shares = recovered(folder / name, eegs_uv, overrides)
        print(name, *(f"{measure} {share:.0%}" for measure, share in shares.items()), flush=True)


def k_complexes(folder):
    """Open-loop cues in real N2, of which every third is answered. Each part is a participant."""
    nights = []
    cues = ["detector.kind=open_loop", "detector.interval_s=8", "protocol.off=0"]
    for i, eeg_uv in enumerate(np.array_split(real_stage("018", "N2"), 6)):
        for condition in ("stim", "sham"):
            turns = itertools.cycle((1, 0, 0))
            out = real_night(
                folder / f"{i}-{condition}",
                eeg_uv,
                lambda after_s, turns=turns: next(turns) * k_complex_uv(after_s),
                condition,
                f"P{i}",
                cues,
            )
            nights.append(measured(out))
    result = compare(nights)
    print(f"{result.differences['on_evoked_uv']} µV found of {K_COMPLEX_UV / 3:.1f}")
    print("sweeps rejected, %:", result.by_condition("on_rejected_percent"))


def sometimes_moving(rng, after_s):
    return movement_uv(after_s, rng) if rng.random() < 0.1 else 0 * after_s


def runs_of(folder, eeg_uv, respond, subject):
    """Each start deals other waves to `on` and `off`, and to movements."""
    runs = {"sham": [], "stim": []}
    for start_s, condition in itertools.product(STARTS_S, runs):
        out, own_uv = folder / f"{start_s}-{condition}", eeg_uv[start_s * 128 :]
        real_night(out, own_uv, respond, condition, subject, step_s=0.5)
        runs[condition].append(measured(out))
    return runs


def null_studies(folder, count=1000):
    """Each participant's two nights are different stretches of one subject's N3."""
    pool, respond = [], partial(sometimes_moving, np.random.default_rng(0))
    for subject in SUBJECTS:
        eeg_uv = real_n3(subject)
        parts_uv = eeg_uv[: len(eeg_uv) // NIGHT_SAMPLES * NIGHT_SAMPLES].reshape(-1, NIGHT_SAMPLES)
        nights = [
            runs_of(folder / f"{subject}-{i}", part_uv, respond, subject)
            for i, part_uv in enumerate(parts_uv[:5])
        ]
        pool += [nights] if len(nights) > 1 else []
    draw = random.Random(0)
    for title, stim in (("no effect", "sham"), ("movements after a tenth of the sounds", "stim")):
        found = defaultdict(list)
        for _ in range(count):
            study = []
            for nights in draw.sample(pool, PARTICIPANTS):
                first, second = draw.sample(nights, 2)
                night = draw.choice(first[stim])
                as_stim = replace(night, identity=replace(night.identity, condition="stim"))
                study += [draw.choice(second["sham"]), as_stim]
            result = compare(study)
            for measure, own in result.differences.items():
                found[measure].append(own.low > 0 or own.high < 0)
            if len(found["a significant cluster"]) < CLUSTER_STUDIES:
                clusters = itertools.chain(*result.clusters.values())
                found["a significant cluster"].append(any(c.is_significant for c in clusters))
        print(f"{count} studies of {PARTICIPANTS} from {len(pool)} subjects, {title}:")
        for measure, own in found.items():
            print(f"  {measure}: {np.mean(own):.1%} of {len(own)}", flush=True)


JOBS = {"recovery": recovery, "k-complexes": k_complexes, "null": null_studies}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=JOBS)
    with tempfile.TemporaryDirectory() as folder:
        JOBS[parser.parse_args().what](Path(folder))


if __name__ == "__main__":
    main()
