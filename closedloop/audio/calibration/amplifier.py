"""Measure the whole delay, from a logged onset to the EEG's time axis, through a spare input."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
from scipy import signal

from closedloop.arrays import Floats
from closedloop.audio.audition import onsets_of_series
from closedloop.audio.calibration.result import Calibration
from closedloop.audio.sound_card import SoundCard, open_card
from closedloop.dsp.filters import butterworth, notches
from closedloop.dsp.montage import Montage, Rereference, resolve
from closedloop.errors import UserError
from closedloop.settings import Settings
from closedloop.streams.inlet import EegInlet

BURST_S = 0.2
SEARCH_S = (-0.25, 0.55)
MIN_ENERGY_RATIO = 10.0  # of a burst over the quiet around it
_PAUSE_S = 0.8
_SETTLE_S = 2.0


def calibrate(settings: Settings, channel: str, count: int = 12) -> Calibration:
    """An amplifier hears little of pink noise, so this plays low tones, at the night's level."""
    with closing(EegInlet(settings.stream)) as inlet:
        rate_hz = inlet.layout.rate_hz
        montage = Montage(resolve(channel, inlet.layout.labels), ())
        with (
            closing(open_card(settings, lambda hz: {"burst": burst(rate_hz, hz)})) as card,
            ThreadPoolExecutor(1) as pool,
        ):
            while inlet.pull(1, 0.0):  # what came while the card was opening
                pass
            playing = pool.submit(_play, card, settings.stimulus.level_db, count)
            times_s, values = [], []
            while not playing.done():
                count_before = inlet.clock.count
                for piece in inlet.pull(1, 0.1):
                    numbers = count_before + piece.gap + np.arange(piece.samples.shape[1])
                    count_before += piece.gap + len(numbers)
                    times_s += [inlet.clock.lsl_time_s(number) for number in numbers.tolist()]
                    values += Rereference(montage)(piece.samples[list(montage.inputs)])[0].tolist()
            onsets_s = playing.result()
    if len(values) < rate_hz:
        raise UserError(f'"{inlet.layout.name}" is there, but sends no samples.')
    delays_ms = find_delays_ms(np.array(times_s), np.array(values), rate_hz, onsets_s)
    cure = "Check the cable and the channel, or raise stimulus.level_db."
    return Calibration.of(delays_ms, count, settings, f"on {channel}", cure, is_amplifiers=True)


def burst(eeg_hz: float, card_hz: int) -> Floats:
    """A tone that the amplifier can hold, clear of the mains, and symmetrical in time."""
    tone_hz = 75.0 if eeg_hz >= 240 else 30.0
    times_s = np.arange(round(BURST_S * card_hz)) / card_hz
    tone = np.sin(2 * np.pi * tone_hz * times_s) * signal.windows.hann(len(times_s))
    return tone.astype(np.float32)


def _play(card: SoundCard, level_db: float, count: int) -> list[float]:
    def pause_s() -> float:
        return _PAUSE_S + random.uniform(0, 0.05)  # out of step with chunks and samples

    time.sleep(_SETTLE_S)
    return onsets_of_series(card, "burst", level_db, count, pause_s)


def find_delays_ms(
    times_s: Floats, values: Floats, rate_hz: float, onsets_s: list[float]
) -> list[float]:
    """Time each burst by its centre of energy, which neither polarity nor clipping moves."""
    sections = np.vstack((butterworth(2, 5.0, "highpass", rate_hz), notches(rate_hz)))
    energy = signal.sosfiltfilt(sections, np.nan_to_num(values)) ** 2
    smooth = np.convolve(energy, signal.windows.hann(round(BURST_S * rate_hz) | 1), "same")
    delays_ms = []
    for centre_s in np.array(onsets_s) + BURST_S / 2:
        after_s = times_s - centre_s
        searched = np.flatnonzero((after_s > SEARCH_S[0]) & (after_s < SEARCH_S[1]))
        if len(searched) < 0.9 * (SEARCH_S[1] - SEARCH_S[0]) * rate_hz:
            continue  # samples were lost here
        peak = searched[smooth[searched].argmax()]
        is_burst = np.abs(times_s - times_s[peak]) < 0.6 * BURST_S
        quiet = np.median(energy[searched][~is_burst[searched]])
        if energy[is_burst].mean() > MIN_ENERGY_RATIO * quiet + 1e-6 * energy.max():
            weights = energy[is_burst] - quiet
            delays_ms.append(1000 * float(np.average(after_s[is_burst], weights=weights)))
    return delays_ms
