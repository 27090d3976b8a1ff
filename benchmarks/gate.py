"""Live stages, and the expert stages in which targets fall, for the default stager and the last."""

import argparse
import tempfile
from dataclasses import dataclass
from pathlib import Path

import edfio
import numpy as np

from benchmarks.staging import NIGHT, OTHERS, figures
from closedloop import load_settings, read_session, simulate
from closedloop.config import changed
from closedloop.formats.hypnograms.hypnogram import read_hypnogram
from closedloop.formats.recordings.choose import open_recording
from closedloop.stages import EPOCH_S, STAGES, stage_code
from closedloop.staging import metrics
from tests.rigs.data import DATA, UCDDB_CHANNELS
from tests.rigs.nights import with_k_complexes

DREAMS = sorted(DATA.glob("dreams/*.edf"))
GROUPS = {"DREAMS": DREAMS, "spliced": OTHERS, "ucddb018": [NIGHT]}
STAGERS = {
    "default": [],
    "default-1": [
        "staging.model=default-1",
        "gate.min_confidence=0.2",
        "gate.max_wake_probability=0.05",
    ],
}
N3 = stage_code("N3")


@dataclass(frozen=True)
class Run:
    onsets_s: np.ndarray
    live: np.ndarray
    """The code of the window that ends with each epoch."""
    n3_min: float


def run(path, settings):
    with tempfile.TemporaryDirectory() as folder:
        summary = simulate(path, folder, settings)
        session = read_session(folder)
        ends = [row for row in session.stages if float(row["time"]) % EPOCH_S == 0]
        live = np.array([stage_code(row["stage"]) for row in ends])
        return Run(session.onsets_s(), live, summary.n3_s / 60)


def describe(paths, runs):
    counts, hit, reached = 0, [], 0
    for path, done in zip(paths, runs, strict=True):
        expert = read_hypnogram(path.with_suffix(".hypnogram.tsv")).epochs(len(done.live) + 1)
        epochs = (done.onsets_s // EPOCH_S).astype(int)
        counts += metrics.confusion(expert[:-1], done.live)
        hit += expert[epochs].tolist()
        reached += np.sum(expert[np.unique(epochs)] == N3)
    places = ", ".join(f"{hit.count(code)} {stage}" for code, stage in enumerate(STAGES))
    return (
        f"{figures(counts)}\n    {len(hit)} targets: {places}; {hit.count(N3) / len(hit):.1%} in "
        f"N3, {reached / counts[N3].sum():.1%} of its epochs reached"
    )


def n3_min_with_responses(paths, runs, settings):
    """Add a K-complex after every third target, and give the mean of the three ways to do so."""
    total = 0.0
    for path, done in zip(paths, runs, strict=True):
        recording = open_recording(path)
        rate_hz, eeg_uv = recording.rate_hz, recording.read(0, recording.samples)[0]
        for first in range(3):
            heard_uv = with_k_complexes(eeg_uv, rate_hz, done.onsets_s[first::3])
            signal = edfio.EdfSignal(heard_uv, rate_hz, label="C3-M2", physical_dimension="uV")
            with tempfile.TemporaryDirectory() as folder:
                edfio.Edf([signal]).write(heard := Path(folder, "heard.edf"))
                total += run(heard, settings).n3_min / 3
    return total


def responses(paths, runs, settings):
    wide = changed(settings["default"], {"gate.stages": ["N2", "N3"]})
    targets = runs | {"a gate for N2 and N3": [run(path, wide) for path in paths]}
    for name, own in runs.items():
        before = sum(done.n3_min for done in own)
        for whose, heard in targets.items():
            rise = n3_min_with_responses(paths, heard, settings[name]) - before
            print(f"  {name}: {before:.1f} min of N3, {rise:+.2f} at the targets of {whose}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--only", choices=GROUPS, action="append")
    arguments = parser.parse_args()
    settings = {
        name: load_settings(overrides=UCDDB_CHANNELS + arguments.set + overrides)
        for name, overrides in STAGERS.items()
    }
    for group in arguments.only or GROUPS:
        paths = GROUPS[group]
        runs = {name: [run(path, own) for path in paths] for name, own in settings.items()}
        print(group)
        for name, own in runs.items():
            print(f"  {name}: {describe(paths, own)}", flush=True)
        if group == "DREAMS":
            responses(paths, runs, settings)


if __name__ == "__main__":
    main()
