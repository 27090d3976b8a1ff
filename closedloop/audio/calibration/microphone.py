"""Measure, through a cable or a microphone, the output delay that the driver does not report."""

import time
from contextlib import closing

import numpy as np
from scipy import signal

from closedloop.arrays import Floats
from closedloop.audio.audition import onsets_of_series
from closedloop.audio.calibration.result import Calibration
from closedloop.audio.cards import find_card
from closedloop.audio.process.link import start_process
from closedloop.audio.process.messages import Close, Record, Recorded
from closedloop.audio.sound_card import open_card
from closedloop.audio.sounds import load_sound
from closedloop.settings import Settings

SEARCH_S = (-0.2, 0.5)
MIN_PEAK_RATIO = 8.0  # over the median of the match's envelope; noise alone reaches about 4
_PAUSE_S = 0.5


def calibrate(settings: Settings, input_name: str, count: int = 10) -> Calibration:
    """Play the night's own sound at its own level `count` times, and find each in the input."""
    stimulus = settings.stimulus

    def make_bank(rate_hz: int) -> dict[str, Floats]:
        return {"test": load_sound(stimulus, rate_hz)}

    with closing(start_process()) as listener, closing(open_card(settings, make_bank)) as card:
        source = find_card(input_name, listener.cards.inputs, "input")
        sound = load_sound(stimulus, source.rate_hz)
        listener.send(Record(source))
        time.sleep(_PAUSE_S)
        onsets_s = onsets_of_series(card, "test", stimulus.level_db, count, lambda: _PAUSE_S)
        listener.send(Close())
        recorded: Recorded = listener.answer(timeout_s=5.0)
    within_s = np.array(onsets_s) - recorded.origin_s
    delays_ms = find_delays_ms(recorded.audio, sound, source.rate_hz, within_s)
    cure = "Check the cable, or hold the microphone to the earphone, or raise stimulus.level_db."
    return Calibration.of(delays_ms, count, settings, f'on "{source.name}"', cure)


def find_delays_ms(audio: Floats, sound: Floats, rate_hz: int, onsets_s: Floats) -> list[float]:
    """Return how late `sound` comes after each onset at which it stands out of the noise."""
    delays_ms = []
    for onset_s in onsets_s:
        start, stop = (max(round((onset_s + edge_s) * rate_hz), 0) for edge_s in SEARCH_S)
        stretch = audio[start : stop + len(sound)]
        if len(stretch) < 2 * len(sound):
            continue
        # Differences whiten both the pink noise and a room's rumble, which sharpens the peak.
        match = signal.correlate(np.diff(stretch), np.diff(sound), mode="valid")
        envelope = np.abs(signal.hilbert(match))
        if envelope.max() > MIN_PEAK_RATIO * np.median(envelope):
            delays_ms.append(1000 * float((start + envelope.argmax()) / rate_hz - onset_s))
    return delays_ms
