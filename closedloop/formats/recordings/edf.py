"""EDF, EDF+ and BDF recordings.

edfio decodes them. It is handed the header and a few data records at a time, because it would
otherwise hold a whole BDF file in memory and has no notion of an EDF+D gap.
"""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import edfio
import numpy as np
from scipy.ndimage import uniform_filter1d

from closedloop.arrays import Floats, Ints
from closedloop.dsp.rates import RATE_RANGE_HZ
from closedloop.dsp.units import MICROVOLTS, microvolts_per
from closedloop.errors import UserError
from closedloop.formats.recordings.base import Recording, check_duration
from closedloop.formats.recordings.edf_header import EdfHeader, text_of

_RECORD_COUNT = slice(236, 244)
_SLOW_HZ = 32  # what is no faster is no EEG, be it named "O2" or "EEG quality"


def _text(latin1: str) -> str:
    return text_of(latin1.encode("latin-1"))


class EdfRecording(Recording):
    """Its rate is that of the signals `in_use`, which picks by label. Others are brought to it."""

    def __init__(
        self, path: Path, in_use: Callable[[Sequence[str]], Sequence[int]] = lambda _: ()
    ) -> None:
        self.path = path
        try:
            self._header = EdfHeader(path)
            self._records = self._header.records
            if self._records < 1:
                raise UserError(f"{path} has a header but no complete data record.")
            edf = self._decode(0, 1)
            self._record_s = float(edf.data_record_duration)
            rates = [float(s.sampling_frequency) for s in edf.signals]
        except UserError:
            raise
        except (ValueError, IndexError, ArithmeticError) as error:
            raise UserError(f"{path} is not a readable EDF or BDF file: {error}") from error
        if not rates or not self._record_s > 0:
            raise UserError(f"{path} holds no signals. Is it a hypnogram?")
        self.labels = tuple(_text(s.label) for s in edf.signals)
        units = [_text(s.physical_dimension) for s in edf.signals]
        self._scales = [microvolts_per(unit) for unit in units]
        self.units = tuple(
            MICROVOLTS if scale else unit for unit, scale in zip(units, self._scales, strict=True)
        )
        self.start_of_day_s = self._header.start_of_day_s
        numbers = range(len(self.labels))
        self.uncalibrated = {i for i in numbers if not len(self._physical(edf.signals[i]))}
        used_hz = [rates[i] for i in in_use(self.labels) if rates[i] > _SLOW_HZ] or rates
        workable_hz = [hz for hz in used_hz if RATE_RANGE_HZ[0] <= hz <= RATE_RANGE_HZ[1]]
        self.rate_hz = max(workable_hz or used_hz)
        self._per_record = round(self.rate_hz * self._record_s)
        self._starts = self._record_starts(discontinuous=edf.reserved[3:5] == "+D")
        self.samples = int(self._starts[-1]) + self._per_record
        if self._per_record < 1:
            raise UserError(f"{path} holds only empty signals.")
        check_duration(self)

    def read(self, start: int, stop: int, picks: Sequence[int] | None = None) -> Floats:
        picks = range(len(self.labels)) if picks is None else picks
        out = np.full((len(picks), stop - start), np.nan)
        first = int(np.searchsorted(self._starts, start - self._per_record, side="right"))
        last = int(np.searchsorted(self._starts, stop))
        if last <= first:
            return out
        # One record more, so that interpolation does not depend on where a block ends.
        signals = self._decode(first, min(last + 1, self._records)).signals
        where = (self._starts[first:last, None] + np.arange(self._per_record)).ravel() - start
        inside = (where >= 0) & (where < stop - start)
        for row, pick in enumerate(picks):
            values = self._physical(signals[pick]) * (self._scales[pick] or 1.0)
            step = signals[pick].samples_per_data_record / self._per_record
            if step >= 2 and len(values):  # a moving average within each record, against aliasing
                records = values.reshape(-1, signals[pick].samples_per_data_record)
                values = uniform_filter1d(records, int(step) | 1, mode="nearest").ravel()
            if step != 1 and len(values):
                values = np.interp(np.arange(len(where)) * step, np.arange(len(values)), values)
            if len(values):
                out[row, where[inside]] = values[: len(where)][inside]
        return out

    @staticmethod
    def _physical(signal: edfio.EdfSignal | edfio.BdfSignal) -> Floats:
        """A signal with no valid calibration has no values."""
        try:
            if signal.digital_min != signal.digital_max and (
                signal.physical_min != signal.physical_max
            ):
                return signal.data
        except ValueError:
            pass
        return np.empty(0)

    def _decode(self, first: int, last: int) -> edfio.Edf | edfio.Bdf:
        content = bytearray(self._header.content)
        content[_RECORD_COUNT] = f"{last - first:<8}".encode()
        with self.path.open("rb") as file:
            file.seek(len(content) + first * self._header.record_bytes)
            content += file.read((last - first) * self._header.record_bytes)
        reader = edfio.read_bdf if self._header.is_bdf else edfio.read_edf
        with warnings.catch_warnings(action="ignore"):
            return reader(bytes(content), header_encoding="latin-1")

    def _record_starts(self, discontinuous: bool) -> Ints:
        if not discontinuous or not self._header.has_annotations:
            return np.arange(self._records) * self._per_record
        onsets_s = []
        for i, onset_s in enumerate(self._header.record_onsets_s()):
            if onset_s is None:
                raise UserError(f"{self.path} has gaps, but record {i + 1} has no start time.")
            onsets_s.append(onset_s)
        starts = np.round((np.array(onsets_s) - onsets_s[0]) * self.rate_hz).astype(np.int64)
        if (np.diff(starts) < self._per_record - 1).any():
            raise UserError(f"{self.path} has data records that overlap or go back in time.")
        return starts
