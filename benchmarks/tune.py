"""Does a tuned config give the wanted rate in `simulate`, through the live stager and gate?

lines: on ucddb018, with its N3 line moved and with a bias of -2.
halves: fitted on one half of each ucddb subject's N3, and judged on the other.
"""

import argparse
import contextlib
import io
import tempfile
import time
from pathlib import Path

import numpy as np

from closedloop import load_settings, read_session, simulate
from closedloop.analysis.precision import Precision
from closedloop.analysis.targets import live_epochs, n3_minutes, true_phases_deg
from closedloop.cli.main import main as closedloop
from closedloop.formats.hypnograms.hypnogram import read_hypnogram
from closedloop.formats.recordings.choose import open_recording
from closedloop.staging.metrics import confusion, kappa
from tests.rigs.data import DATA, UCDDB_CHANNELS, set_flags
from tests.rigs.rescoring import rescored, with_line_at, write_codes
from tests.rigs.signals import write_edf

RATE = 10
SPLITS = {
    "every other 5 min": lambda kept: [kept[np.arange(len(kept)) // 10 % 2 == i] for i in (0, 1)],
    "early and late": lambda kept: np.array_split(kept, 2),
}


def tuned(recording, hypnogram, out, *more):
    flags = "--hypnogram", hypnogram, "--out", out, *more, *set_flags(UCDDB_CHANNELS)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        assert closedloop(["tune", str(recording), *map(str, flags)]) == 0
    return out


def halves(path, folder, split):
    """Each holds half of the subject's N3 epochs, with the epoch before each run."""
    codes = read_hypnogram(path.with_suffix(".hypnogram.tsv")).epochs()
    epochs = open_recording(path).read(0, len(codes) * 3840)[0].reshape(len(codes), -1)
    kept = np.flatnonzero((codes == 3) | (np.roll(codes, -1) == 3))
    for i, part in enumerate(split(kept)):
        recording = write_edf(folder / f"{i}.edf", epochs[part].reshape(1, -1), 128, ["C3-M2"])
        yield recording, write_codes(folder / f"{i}.txt", codes[part]), np.sum(codes[part] == 3) / 2


def subject(path, folder, split):
    first, (recording, _, minutes) = halves(path, folder, split)
    config, found = tuned(*first[:2], folder / "a.toml"), {}
    for kind in ("inflection", "forecast", "fixed_delay"):
        simulate(recording, folder / kind, load_settings(config, [f"detector.kind={kind}"]))
        onsets_s = read_session(folder / kind).onsets_s()
        found[kind] = Precision.of(
            true_phases_deg(open_recording(recording), "C3-M2", onsets_s), minutes
        )
    return found


def rates(split):
    results = []
    for path in sorted(DATA.glob("ucddb/*.edf")):
        if np.sum(read_hypnogram(path.with_suffix(".hypnogram.tsv")).epochs() == 3) < 12:
            print(path.stem, "has too little N3 to judge on, and counts as a miss")
            continue
        with tempfile.TemporaryDirectory() as folder:
            results.append(found := subject(path, Path(folder), split))
        print(
            path.stem,
            *(f"{k} {p.per_minute:.1f} ({p.mean_deg:+.0f}°)" for k, p in found.items()),
            flush=True,
        )
    for kind in ("inflection", "forecast"):
        near = sum(abs(found[kind].per_minute / RATE - 1) <= 0.3 for found in results)
        print(f"{kind}: within 30% of {RATE} a minute in {near} of 20")
    errors_deg = np.array([found["fixed_delay"].mean_deg for found in results])
    near = np.sum(np.abs(errors_deg) <= 15)
    print(f"fixed_delay: mean error {np.nanmean(errors_deg):+.1f}°; within 15° in {near} of 20")


def lines(folder):
    path = DATA / "ucddb" / "ucddb018.edf"
    expert = rescored(path, 1)

    def simulated(name, config, *overrides):
        simulate(path, folder / name, load_settings(config, [*UCDDB_CHANNELS, *overrides]))
        session = read_session(folder / name)
        return session, live_epochs(session, 30 * len(expert))

    (strict := folder / "strict.toml").write_text("[staging]\nn3_bias = -2.0")
    cases = {
        "0.4 x the N3": (rescored(path, 0.4), ()),
        "2 x the N3": (rescored(path, 2), ()),
        "a config with a bias of -2": (expert, ("--config", strict)),
        "the line of a bias of -2": (with_line_at(expert, simulated("strict", strict)[1]), ()),
    }
    misses = 0
    for i, (name, (codes, flags)) in enumerate(cases.items()):
        began_s = time.perf_counter()
        config = tuned(path, write_codes(folder / "a.txt", codes), folder / f"{i}.toml", *flags)
        took_s = time.perf_counter() - began_s
        session, live = simulated(str(i), config)
        hit = codes[session.onsets_s().astype(int) // 30]
        rate = len(hit) / n3_minutes(codes)
        misses += abs(rate / RATE - 1) > 0.3
        print(
            f"{name}: tuned in {took_s:.0f} s. simulate gives {rate:.1f} targets a minute of the "
            f"expert's N3, {np.mean(hit == 3):.0%} of them in it, {len(session.onsets_s('on'))} "
            f"sounds, kappa {kappa(confusion(codes, live)):.2f}. The config says:",
            *(line for line in config.read_text().splitlines()[2:] if "#" in line),
            sep="\n    ",
            flush=True,
        )
    print(f"Within 30% of {RATE} a minute in {len(cases) - misses} of {len(cases)}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("lines", "halves"), help="default: both")
    part = parser.parse_args().part
    if part != "halves":
        with tempfile.TemporaryDirectory() as folder:
            lines(Path(folder))
    if part != "lines":
        for name, split in SPLITS.items():
            print(name)
            rates(split)


if __name__ == "__main__":
    main()
