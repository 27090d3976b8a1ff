"""Rebuild stager.safetensors: python models/stager/recipe.py DATA

DATA holds ucddb/ and sleep-edf/features/, as docs/development.md describes.
"""

import argparse
from pathlib import Path

import numpy as np
import torch

from closedloop.formats.hypnogram import read_hypnogram
from closedloop.formats.readers import open_recording
from closedloop.staging.network import predict
from closedloop.staging.weights import load_network, save_network
from closedloop.training import metrics
from closedloop.training.fitting import FitSettings, fit
from closedloop.training.nights import night_of, read_sleep_edf_table, split_by_subject
from closedloop.training.transfer import as_central

SETTINGS = FitSettings(rounds=10, steps_per_round=300, n3_weight=1.3)
UCDDB_TEST = ("ucddb005", "ucddb011", "ucddb018", "ucddb021", "ucddb027")
UCDDB_VALIDATION = ("ucddb006", "ucddb015", "ucddb024")
CENTRAL_COPIES = 2
GRAFT_SHARE = 0.5


def read_nights(data):
    frontal = [read_sleep_edf_table(p) for p in sorted(data.glob("sleep-edf/features/*.npz"))]
    central = [
        night_of(
            p.stem, open_recording(p), "C3-M2", read_hypnogram(p.with_suffix(".hypnogram.tsv"))
        )
        for p in sorted(data.glob("ucddb/*.edf"))
    ]
    if not frontal or not central:
        raise SystemExit(f"{data} must hold ucddb/*.edf and sleep-edf/features/*.npz.")
    return frontal, central


def sleep_edf_test(frontal):
    """Every fifth subject."""
    subjects = sorted({night.subject for night in frontal})[2::5]
    return [night for night in frontal if night.subject in subjects]


def train(frontal, central, settings=SETTINGS):
    unseen = {night.subject for night in sleep_edf_test(frontal)} | {*UCDDB_TEST}
    fitted, checked = split_by_subject([n for n in frontal if n.subject not in unseen], 0.1, 0)
    donors = [n for n in central if n.subject not in (*UCDDB_TEST, *UCDDB_VALIDATION)]
    checked_donors = [n for n in central if n.subject in UCDDB_VALIDATION]
    training = fitted + donors
    for seed in range(CENTRAL_COPIES):
        training += as_central(fitted, donors, GRAFT_SHARE, seed)
    validation = checked + checked_donors + as_central(checked, checked_donors, GRAFT_SHARE, 0)
    return fit(training, settings, validation=validation)


def report(title, network, nights):
    expert = np.concatenate([night.codes for night in nights])
    for live in (True, False):
        given = np.concatenate([predict(network, night.features, live=live) for night in nights])
        counts = metrics.confusion(expert, metrics.codes_of(given))
        print(
            f"{title}, {'live' if live else 'score'}: kappa {metrics.kappa(counts):.3f}, "
            f"N3 sensitivity {metrics.sensitivity(counts, 'N3'):.3f}, "
            f"N3 precision {metrics.precision(counts, 'N3'):.3f}, "
            f"calibration error {metrics.calibration_error(expert, given):.3f}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, default=Path(__file__).with_name("stager.safetensors"))
    parser.add_argument("--test-only", action="store_true", help="judge --out without training")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    frontal, central = read_nights(arguments.data)
    if not arguments.test_only:
        save_network(train(frontal, central).network, arguments.out)
    network = load_network(arguments.out)
    report("Unseen Sleep-EDF", network, sleep_edf_test(frontal))
    report("ucddb018", network, [n for n in central if n.subject == "ucddb018"])
    others = [n for n in central if n.subject in UCDDB_TEST and n.subject != "ucddb018"]
    report("Other unseen ucddb (wake and N3 only)", network, others)


if __name__ == "__main__":
    main()
