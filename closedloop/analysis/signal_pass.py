"""One pass over a night's channels, ten minutes at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import fft, ndimage, signal

from closedloop.analysis.response import sweeps
from closedloop.analysis.response.artefacts import FAST_FLOORS_UV
from closedloop.arrays import Bools, Floats
from closedloop.dsp.bridge import GapBridge
from closedloop.dsp.filters import butterworth, dc_blocker
from closedloop.dsp.montage import Derivation, resolve
from closedloop.dsp.phase import phase_at, slow_analytic
from closedloop.dsp.spectra import BINS, spectrum_db
from closedloop.formats.recordings.base import Recording
from closedloop.stages import EPOCH_S

SEGMENT_S = 4
_BLOCK_S = 600
_MARGIN_S = 30  # far longer than any filter here rings
_SWEEP_BAND_HZ = (0.1, 30.0)
_MAINS_REACH_HZ = 3
_PHASE_NEEDS_S = 1.0  # of signal on either side


@dataclass(frozen=True)
class Block:
    """Stands for `from_s` to `to_s`. Its signal begins at `start_s`, a margin sooner."""

    channel: str
    from_s: float
    to_s: float
    start_s: float
    rate_hz: float
    signal_uv: Floats
    missing: Bools
    repeats: Bools
    """For each input, where a sample equals the last. Zeros may be the amplifier's reference."""

    def holds(self, times_s: Floats) -> Bools:
        return (times_s >= self.from_s) & (times_s < self.to_s)

    def phases_deg(self, times_s: Floats) -> Floats:
        """Return the true phase; NaN where signal is missing."""
        analytic = slow_analytic(self.signal_uv, self.rate_hz)
        near = ndimage.maximum_filter1d(self.missing, round(2 * _PHASE_NEEDS_S * self.rate_hz))
        is_unknown = self._at(times_s, near.astype(float)) != 0
        return np.where(
            is_unknown, np.nan, phase_at(analytic, self.rate_hz, times_s - self.start_s)
        )

    def sweeps_uv(self, times_s: Floats) -> Floats:
        """Return the signal at `sweeps.TIMES_S` around each time; NaN where it is missing."""
        return self._at(times_s[:, None] + sweeps.TIMES_S, self._smooth_uv)

    def sizes_uv(self) -> Floats:
        """Return a row for each second: its peak, its RMS, and its RMS in each fast band.

        In a gap, the first two are NaN. Where an input is stuck, the RMS is zero.
        """
        where = self._spans(1)
        smooth_uv = self._smooth_uv[where]
        is_alive = ~self.repeats[:, where[:, 1:]].all(axis=2).any(axis=0)
        sizes_uv = [
            np.abs(smooth_uv).max(axis=1),
            np.sqrt(np.mean(smooth_uv**2, axis=1)) * is_alive,
        ]
        half = where.shape[1] // 2
        around = where[:, :1] + np.arange(-half, 3 * half)  # so that the tapers overlap by half
        hz, powers = _power_spectra(self.signal_uv.take(around, mode="clip"), self.rate_hz)
        is_mains = np.any([np.abs(hz - mains_hz) <= _MAINS_REACH_HZ for mains_hz in (50, 60)], 0)
        for low_hz, high_hz in FAST_FLOORS_UV:
            is_own = (hz >= low_hz) & (hz <= high_hz) & ~is_mains
            sizes_uv.append(np.sqrt(powers[:, is_own].sum(axis=1)))
        return np.column_stack(sizes_uv)

    def seconds_uv(self) -> Floats:
        """Return a row for each second, filtered and sampled like a sweep."""
        starts_s = self.from_s + np.arange(len(self._spans(1)))
        within_s = np.arange(sweeps.RATE_HZ) / sweeps.RATE_HZ
        return self._at(starts_s[:, None] + within_s, self._smooth_uv)

    def segment_powers(self) -> Floats:
        """Return a row for each `SEGMENT_S`, with each band's power in µV²."""
        segments_uv = self.signal_uv[self._spans(SEGMENT_S)]
        return sweeps.band_powers(*_power_spectra(segments_uv, self.rate_hz))

    def spectra_db(self) -> Floats:
        """An epoch that is mostly missing or flat is NaN."""
        where = self._spans(EPOCH_S)
        if not len(where):
            return np.empty((0, BINS))
        spectra = spectrum_db(self.signal_uv[where], self.rate_hz)
        is_flat = np.median(np.abs(np.diff(self.signal_uv[where], 2)), axis=1) < 1e-3
        spectra[is_flat | (self.missing[where].mean(axis=1) > 0.5)] = np.nan
        return spectra

    @cached_property
    def _smooth_uv(self) -> Floats:
        smooth_uv = signal.sosfiltfilt(_sweep_filter(self.rate_hz), self.signal_uv)
        return np.where(self.missing, np.nan, smooth_uv)

    def _at(self, times_s: Floats, values: Floats) -> Floats:
        where = (times_s - self.start_s) * self.rate_hz
        return np.interp(where, np.arange(len(values)), values, left=np.nan, right=np.nan)

    def _spans(self, span_s: int) -> np.ndarray:
        """Return the positions of the samples of each whole span."""
        size = int(span_s * self.rate_hz)
        starts_s = np.arange(self.from_s, self.from_s + _BLOCK_S, span_s)
        starts = np.round((starts_s - self.start_s) * self.rate_hz).astype(int)
        return starts[starts + size <= len(self.signal_uv), None] + np.arange(size)


def _power_spectra(rows_uv: Floats, rate_hz: float) -> tuple[Floats, Floats]:
    """Return Hz, and each row's µV² in each bin, less its trend and under a Hann taper.

    SciPy's periodogram gives the same, but is several times slower.
    """
    size = rows_uv.shape[1]
    ramp = np.arange(size) - (size - 1) / 2
    level_uv = rows_uv - rows_uv.mean(axis=1, keepdims=True)
    level_uv -= np.outer(level_uv @ ramp / (ramp @ ramp), ramp)
    taper = signal.get_window("hann", size)
    spectra = fft.rfft((level_uv * taper).astype(np.float32))
    return fft.rfftfreq(size, 1 / rate_hz), np.abs(spectra) ** 2 * (2 / size / (taper @ taper))


@cache
def _sweep_filter(rate_hz: float) -> Floats:
    return butterworth(2, _SWEEP_BAND_HZ, "bandpass", rate_hz)


def channel_blocks(recording: Recording, channel: str) -> Iterator[Block]:
    return derived_blocks(recording, [resolve(channel, recording.labels)])


def derived_blocks(recording: Recording, derivations: Sequence[Derivation]) -> Iterator[Block]:
    """Yield each derivation's first block, then each one's second, and so on."""
    inputs = sorted({channel for derivation in derivations for channel in derivation.inputs})
    rate_hz = recording.rate_hz
    for from_s in range(0, int(recording.duration_s), _BLOCK_S):
        start = max(round((from_s - _MARGIN_S) * rate_hz), 0)
        stop = min(round((from_s + _BLOCK_S + _MARGIN_S) * rate_hz), recording.samples)
        is_last = from_s + _BLOCK_S >= int(recording.duration_s)
        to_s = np.inf if is_last else from_s + _BLOCK_S
        samples = recording.read(start, stop, inputs)
        for derivation in derivations:
            rows = GapBridge(rate_hz)(samples[[inputs.index(i) for i in derivation.inputs]])
            signal_uv = derivation.of(np.where(np.isfinite(rows), rows, np.nan))
            missing = np.isnan(signal_uv)
            if missing.any():
                signal_uv = dc_blocker(rate_hz)(signal_uv)
            repeats = (rows == np.roll(rows, 1, axis=1)) & (rows != 0)
            yield Block(
                derivation.name, from_s, to_s, start / rate_hz, rate_hz, signal_uv, missing, repeats
            )
