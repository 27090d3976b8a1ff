"""Open an EEG stream, and read what it says of itself."""

from dataclasses import dataclass

import pylsl

from closedloop.dsp.montage import relabelled
from closedloop.dsp.units import factor_of, stated_factor
from closedloop.settings import StreamSettings

_OPEN_TIMEOUT_S = 5.0


@dataclass(frozen=True)
class StreamLayout:
    """What a stream says of itself. `speed` is above 1 only for a hurried replay."""

    name: str
    labels: tuple[str, ...]
    stated_units: tuple[str, ...]
    factors: tuple[float, ...]
    rate_hz: float
    speed: float = 1.0
    stated_hz: float = 0.0
    """Differs from `rate_hz` if the settings correct that."""

    @classmethod
    def of(cls, info: pylsl.StreamInfo, settings: StreamSettings) -> "StreamLayout":
        labels, units, factors = [], [], []
        channel = info.desc().child("channels").child("channel")
        for number in range(1, info.channel_count() + 1):
            label = channel.child_value("label").strip() or channel.child_value("name").strip()
            labels.append(label or f"#{number}")
            units.append(channel.child_value("unit").strip())
            told = channel.child_value("scaling_factor"), channel.child_value("conversion")
            factors.append(stated_factor(units[-1], *told, own_scale=settings.scale))
            channel = channel.next_sibling("channel")
        speed = factor_of(info.desc().child("closedloop").child_value("speed"))
        return cls(
            name=info.name(),
            labels=relabelled(labels, settings.labels),
            stated_units=tuple(units),
            factors=tuple(factors),
            rate_hz=settings.rate_hz or info.nominal_srate(),
            speed=speed,
            stated_hz=info.nominal_srate(),
        )


@dataclass(frozen=True)
class Connection:
    info: pylsl.StreamInfo
    inlet: pylsl.StreamInlet
    layout: StreamLayout


def open_inlet(info: pylsl.StreamInfo) -> pylsl.StreamInlet:
    """This may take seconds. It raises liblsl's `LostError` or `TimeoutError`."""
    # liblsl's own recovery is silent, and never resumes under a new source_id.
    inlet = pylsl.StreamInlet(info, recover=False, processing_flags=pylsl.proc_clocksync)
    # The first correction takes most of a second, which must not fall inside the first pull.
    inlet.time_correction(_OPEN_TIMEOUT_S)
    inlet.open_stream(_OPEN_TIMEOUT_S)
    return inlet


def connect(info: pylsl.StreamInfo, settings: StreamSettings) -> Connection:
    described = pylsl.StreamInlet(info, recover=False).info(_OPEN_TIMEOUT_S)
    layout = StreamLayout.of(described, settings)
    return Connection(info, open_inlet(info), layout)
