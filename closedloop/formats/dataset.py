"""A data set: a folder with one Parquet file for each scored recording, one row an epoch."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from closedloop.arrays import Floats, Ints
from closedloop.dsp.resample import EPOCH_RATE_HZ, EPOCH_SAMPLES
from closedloop.errors import UserError
from closedloop.formats.atomic import replacing
from closedloop.stages import EPOCH_S, stage_code, stage_name
from closedloop.staging.base import Window

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Epochs:
    """A recording's scored epochs. Signals are (epochs, channels, 3000), in µV at 100 Hz."""

    numbers: Ints
    """Each epoch's place in the recording, from 0. Dropped epochs leave holes."""
    codes: Ints
    eeg_uv: Floats
    eog_uv: Floats

    def windows(self) -> Iterator[Window]:
        for number, eeg, eog in zip(self.numbers.tolist(), self.eeg_uv, self.eog_uv, strict=True):
            end_s = (number + 1.0) * EPOCH_S
            yield Window(end_s, EPOCH_RATE_HZ, eeg.astype(float), eog.astype(float))


@dataclass(frozen=True)
class Entry:
    """One file of a data set, not yet loaded."""

    path: Path
    subject: str
    eeg: tuple[str, ...]
    eog: tuple[str, ...]

    def load(self) -> Epochs:
        try:
            table = parquet.read_table(self.path)
            signals = [
                table[kind].combine_chunks().flatten().to_numpy()
                .reshape(len(table), len(names), EPOCH_SAMPLES)
                for kind, names in (("eeg", self.eeg), ("eog", self.eog))
            ]  # fmt: skip
            codes = np.array([stage_code(stage) for stage in table["stage"].to_pylist()])
            return Epochs(table["epoch"].to_numpy(), codes, *signals)
        except (ValueError, KeyError, OSError) as error:
            raise UserError(f"{self.path} is damaged ({error}). Prepare it again.") from None

    def save(self, epochs: Epochs) -> None:
        count = len(epochs.codes)

        def column(signal_uv: Floats) -> pa.Array:
            offsets = np.arange(count + 1) * signal_uv[0].size
            return pa.LargeListArray.from_arrays(offsets, signal_uv.astype(np.float32).ravel())

        about = {"subject": self.subject, "eeg": self.eeg, "eog": self.eog}
        table = pa.table(
            {
                "subject": [self.subject] * count,
                "recording": [self.path.stem] * count,
                "epoch": epochs.numbers,
                "onset": epochs.numbers * float(EPOCH_S),
                "stage": [stage_name(code) for code in epochs.codes],
                "eeg": column(epochs.eeg_uv),
                "eog": column(epochs.eog_uv),
            },
            metadata={"closedloop": json.dumps({"format_version": FORMAT_VERSION, **about})},
        )
        with replacing(self.path) as part:
            parquet.write_table(table, part, use_dictionary=["subject", "recording", "stage"])


def open_dataset(folder: str | Path) -> list[Entry]:
    folder = Path(folder)
    paths = [folder] if folder.is_file() else sorted(folder.glob("*.parquet"))
    if not paths:
        raise UserError(f"{folder} is not a data set. Make one with `closedloop prepare`.")
    return [_entry(path) for path in paths]


def _entry(path: Path) -> Entry:
    try:
        about = json.loads(parquet.read_schema(path).metadata[b"closedloop"])
        if about["format_version"] <= FORMAT_VERSION:
            return Entry(path, about["subject"], tuple(about["eeg"]), tuple(about["eog"]))
    except (ValueError, KeyError, TypeError, OSError):
        raise UserError(f"{path} was not written by `closedloop prepare`.") from None
    raise UserError(f"{path} was written by a later version of closedloop. Upgrade.")
