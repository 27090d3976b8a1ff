"""Make the detector that the settings name."""

from collections.abc import Callable

from closedloop.detectors import forecast, inflection
from closedloop.detectors.base import Detector
from closedloop.detectors.fixed_delay import FixedDelayDetector
from closedloop.detectors.forecast import ForecastDetector
from closedloop.detectors.inflection import InflectionDetector
from closedloop.detectors.open_loop import OpenLoopDetector
from closedloop.detectors.spindle import SpindleDetector
from closedloop.plugins import load_plugin
from closedloop.settings import DetectorSettings

_MAKERS: dict[str, Callable[[DetectorSettings], Detector]] = {
    "inflection": InflectionDetector,
    "forecast": ForecastDetector,
    "fixed_delay": FixedDelayDetector,
    "open_loop": OpenLoopDetector,
    "spindle": SpindleDetector,
}


def latency_warning(settings: DetectorSettings, latency_s: float) -> str | None:
    """Say so if this latency leaves the detector few waves, or none, that it can reach."""
    if settings.kind == "inflection" and latency_s > inflection.MAX_LATENCY_S:
        return (
            "The latency is too long for this detector: use smaller chunks, a smaller "
            'audio.buffer_ms, or detector.kind = "forecast"'
        )
    if settings.kind == "forecast" and latency_s > forecast.MAX_LATENCY_S:
        return "The latency is too long to forecast: use smaller chunks or another sound card"
    if settings.kind == "fixed_delay" and latency_s > settings.delay_ms / 1000:
        return "The latency is longer than detector.delay_ms: use smaller chunks or a longer delay"
    return None


def make_detector(settings: DetectorSettings) -> Detector:
    if settings.kind in _MAKERS:
        return _MAKERS[settings.kind](settings)
    detector: Detector = load_plugin("detector.kind", settings.kind, "update", settings)
    return detector
