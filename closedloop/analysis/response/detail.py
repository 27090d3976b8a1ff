"""What a night shows beyond its phase channel's sweeps: other channels, and events."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from closedloop.analysis.response import sweeps
from closedloop.analysis.response.artefacts import CLEAN
from closedloop.analysis.response.cache import Cache
from closedloop.analysis.response.channels import Channels, measure_channels
from closedloop.analysis.response.events import Events, find_events
from closedloop.analysis.response.readout import Readout
from closedloop.analysis.response.stretches import NREM, in_nrem, target_codes
from closedloop.arrays import Floats, Ints
from closedloop.formats.session.reader import Session
from closedloop.measures import OF_SWEEP, on_channel, prefixed


@dataclass
class Detail:
    of_targets: dict[str, Floats] = field(default_factory=dict)
    of_stretches: dict[str, Floats] = field(default_factory=dict)
    places: dict[str, str] = field(default_factory=dict)


def detail_of(session: Session, readout: Readout, codes_by_second: Ints, cache: Cache) -> Detail:
    detail = Detail()
    if channels := cache.get(Channels, partial(measure_channels, session)):
        detail.places = dict(zip(channels.names.tolist(), channels.places.tolist(), strict=True))
        for i, name in enumerate(detail.places):
            for measure, values in zip(OF_SWEEP, channels.values[i].T, strict=True):
                detail.of_targets[on_channel(measure, name)] = values
            powers = in_nrem(channels.slow_wave_powers[i], codes_by_second)
            detail.of_stretches[on_channel("nrem_slow_wave_power_db", name)] = powers
    codes = np.append(codes_by_second, -1).take(np.arange(len(readout.flaws)), mode="clip")
    is_searched = (readout.flaws == CLEAN) & np.isin(codes, target_codes(session))
    if events := cache.get(
        Events, partial(find_events, session, is_searched), is_searched.tobytes()
    ):
        onsets_s = session.onsets_s()
        is_clean = sweeps.flaws_of(readout.flaws, onsets_s) == CLEAN
        for measure, values in events.after(onsets_s).items():
            detail.of_targets[measure] = np.where(is_clean, values, np.nan)
        detail.of_stretches |= prefixed("nrem_", events.over(np.isin(codes, NREM)))
    return detail
