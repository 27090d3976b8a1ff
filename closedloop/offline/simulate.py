"""Drive the engine from a file as fast as it goes."""

import logging
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from closedloop.detectors.base import Detector
from closedloop.detectors.choose import make_detector
from closedloop.formats.hypnograms.align import announce, hypnogram_for
from closedloop.formats.session.journal import Journal, Summary, describe_setup, logging_to
from closedloop.formats.session.writer import SessionWriter, check_unused
from closedloop.offline.playing import OfflineNight, seconds_of
from closedloop.offline.source import montage_of, open_long_enough, with_its_channels
from closedloop.service.stagers import open_stager
from closedloop.settings import Settings
from closedloop.staging.base import Stager
from closedloop.staging.expert import HypnogramStager

log = logging.getLogger(__name__)


def simulate(
    recording: str | Path,
    out: str | Path,
    settings: Settings | None = None,
    *,
    hypnogram: str | Path | None = None,
    codes: str | None = None,
    hypnogram_offset_s: float | None = None,
    overrides_s: Sequence[float] = (),
    condition: str = "simulated",
    participant: str = "",
    stager: Stager | None = None,
    detector: Detector | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Summary:
    """Run the loop on a recording and write a session folder that refers to it.

    At each of `overrides_s`, an operator takes over the scoring.
    """
    settings = settings or Settings()
    check_unused(Path(out))
    source = open_long_enough(recording, settings)
    settings = with_its_channels(settings, source)
    if hypnogram is not None:
        expert = hypnogram_for(source, hypnogram, codes, hypnogram_offset_s)
        announce(expert)
        stager = HypnogramStager(expert.at)
    stager = stager or open_stager(settings.staging)
    montage = montage_of(source, settings.channels, stager)
    detector = detector or make_detector(settings.detector)
    night = OfflineNight(settings, montage, source.rate_hz, detector)
    engine = night.engine
    about = {
        "mode": "simulate",
        "condition": condition,
        "participant": participant,
        "source": str(source.path.resolve()),
        "hypnogram": hypnogram and str(Path(hypnogram).resolve()),
        "stream": {"rate_hz": source.rate_hz, "channels": source.labels},
        "device": None,
        **describe_setup(settings, stager, detector, montage, source.labels),
    }
    with closing(SessionWriter(Path(out), about)) as writer, logging_to(writer):
        log.info("Simulating %s.", source.path)
        for warning in night.warnings:
            log.warning("%s", warning)
        journal = Journal(writer)
        night.begin(journal)
        for elapsed_s, second in enumerate(seconds_of(source, montage, settings, stager)):
            if any(elapsed_s <= time_s < elapsed_s + 1 for time_s in overrides_s):
                journal.event(engine.override(settings.gate.override_min, elapsed_s))
            night.play(second)
            for reason, text in engine.warnings().items():
                journal.faults.update(engine.time_s, reason, text)
            if elapsed_s % 60 == 0:
                writer.flush()
                progress(elapsed_s / source.duration_s)
        night.end()
        journal.end(engine.time_s, "finished")
        return journal.summary(engine.time_s)
