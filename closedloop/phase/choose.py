"""Make the detector that the settings name."""

from closedloop.phase.base import Detector
from closedloop.phase.inflection import InflectionDetector
from closedloop.settings import DetectorSettings


def make_detector(settings: DetectorSettings) -> Detector:
    return InflectionDetector(settings)
