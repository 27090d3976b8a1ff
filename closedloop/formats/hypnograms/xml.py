"""Hypnograms as XML: Profusion, NSRR, Alice (RML) and Wonambi."""

from datetime import datetime
from xml.etree.ElementTree import Element, ParseError, fromstring

from closedloop.formats.hypnograms.cells import time_of_day_s
from closedloop.formats.hypnograms.labels import PRESETS
from closedloop.formats.hypnograms.scoring import Clock, Refusal, Row, Scoring, check_count
from closedloop.stages import EPOCH_S
from closedloop.times import seconds_of_day


def xml_scoring(text: str) -> Scoring:
    if "<!ENTITY" in text:
        raise Refusal("it declares XML entities, which no hypnogram needs.")
    check_count(text.count("<") + text.count("="), "tags")  # an attribute costs as much
    try:
        root = fromstring(text.lstrip())
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        if found := _profusion(root) or _alice(root) or _wonambi(root) or _nsrr(root):
            return found
    except (ParseError, ValueError, KeyError) as error:
        raise Refusal(f"it is not readable XML: {error!r}.") from None
    raise Refusal("it holds no sleep stages as Profusion, NSRR, Alice or Wonambi XML.")


def _profusion(root: Element) -> Scoring | None:
    stages = root.findall(".//SleepStages/SleepStage")
    epoch_s = float(root.findtext(".//EpochLength") or EPOCH_S)
    rows = [Row(i * epoch_s, epoch_s, (s.text or "?").strip()) for i, s in enumerate(stages)]
    return Scoring(rows=rows, epoch_s=epoch_s, codes=dict(PRESETS["rk"].items())) if rows else None


def _alice(root: Element) -> Scoring | None:
    """Each stage lasts until the next. The machine's scoring is never taken for an expert's."""
    lists = [part for part in root.findall(".//UserStaging/*") if part.find("Stage") is not None]
    if not lists and root.find(".//MachineStaging/*/Stage") is not None:
        raise Refusal("it holds only the machine's own staging, and no scorer's.")
    read = [[Row(float(s.attrib["Start"]), None, s.attrib["Type"]) for s in part] for part in lists]
    if not read:
        return None
    rows = _the_one(read)
    if end_s := root.findtext(".//Session/Duration"):
        rows[-1] = rows[-1]._replace(duration_s=max(float(end_s) - rows[-1].onset_s, EPOCH_S))
    clock = _clock(root.findtext(".//Session/RecordingStart"))
    return Scoring(rows=rows, clock=clock, is_open_ended=not end_s)


def _wonambi(root: Element) -> Scoring | None:
    def row(epoch: Element) -> Row:
        start_s, end_s = (float(epoch.findtext(tag, "")) for tag in ("epoch_start", "epoch_end"))
        return Row(start_s, end_s - start_s, epoch.findtext("stage", ""))

    read = [[row(epoch) for epoch in rater.findall("*/epoch")] for rater in root.iter("rater")]
    read = [rows for rows in read if any(row.label != "Unknown" for row in rows)]
    clock = _clock(root.findtext(".//dataset/start_time"))
    return Scoring(rows=_the_one(read), clock=clock) if read else None


def _nsrr(root: Element) -> Scoring | None:
    events = list(root.iter("ScoredEvent"))
    rows = [
        Row(float(event.findtext("Start", "")), float(event.findtext("Duration", "")), concept)
        for event in events
        if (concept := event.findtext("EventConcept")) and event.find("ClockTime") is None
        if "stage" in event.findtext("EventType", "stage").lower()
    ]
    clock = Clock.stated(time_of_day_s(root.findtext(".//ScoredEvent/ClockTime", "")))
    is_typed = any(event.find("EventType") is not None for event in events)
    return Scoring(rows=rows, only_stages=is_typed, clock=clock) if rows else None


def _the_one(read: list[list[Row]]) -> list[Row]:
    if any(rows != read[0] for rows in read):
        raise Refusal(f"it holds {len(read)} scorings that differ. Export the one to use.")
    return read[0]


def _clock(text: str | None) -> Clock | None:
    return Clock.stated(seconds_of_day(datetime.fromisoformat(text.strip()))) if text else None
