import argparse
import logging
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from closedloop.analysis.identity import BLINDED, Identity, identify
from closedloop.analysis.sessions import all_parts, first_part, logged_parts
from closedloop.cli.common import add_settings_arguments, settings_from
from closedloop.errors import UserError
from closedloop.formats.atomic import replacing
from closedloop.formats.cfs import encode_cfs
from closedloop.formats.exports.annotations import annotations_of
from closedloop.formats.exports.bids import export_bids
from closedloop.formats.exports.blind import BlindRecording, blind_notes
from closedloop.formats.exports.cfs import recording_spectrograms
from closedloop.formats.exports.edf import export_edf
from closedloop.formats.exports.parts import Part, joined
from closedloop.formats.recordings.base import Recording
from closedloop.formats.recordings.choose import open_recording
from closedloop.formats.session.reader import Session, read_session
from closedloop.offline.source import open_for_staging
from closedloop.settings import ChannelSettings, StreamSettings

log = logging.getLogger(__name__)

FORMATS = ("edf", "bdf", "cfs", "bids")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", type=Path, metavar="REC", help="a session, or any recording")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help=".edf, .bdf, .cfs or a BIDS folder"
    )
    parser.add_argument("--format", choices=FORMATS, help="default: by the suffix of --out")
    parser.add_argument(
        "--blind", action="store_true", help="for a scorer: no targets, levels, notes or stages"
    )
    parser.add_argument("--participant", help="BIDS: default the session's, or the file's name")
    parser.add_argument("--visit", help="BIDS: the ses- label; default the night's number, or 1")
    add_settings_arguments(parser)


def execute(arguments: argparse.Namespace) -> None:
    path, out, settings = arguments.recording, arguments.out, settings_from(arguments)
    suffix = out.suffix.lower()[1:]
    kind = arguments.format or ("bids" if out.is_dir() or not suffix else suffix)
    if kind not in FORMATS or kind not in ("bids", suffix):
        raise UserError(f"--out must be .edf, .bdf, .cfs or a folder for BIDS, not {out.name}.")
    if kind != "bids" and out.exists():
        raise UserError(f"{out} exists, and is never overwritten. Choose another --out.")
    if kind == "cfs":
        recording, montage = open_for_staging(path, settings, None)
        with replacing(out) as part:
            part.write_bytes(encode_cfs(recording_spectrograms(recording, montage)))
        if path.is_dir() and len(all_parts(path)) > 1:
            log.warning("CFS can't mark a gap, so it holds only this part of the resumed night.")
        parts = [Part(recording)]
    else:
        found = _parts(path, settings.stream, arguments.blind) if path.is_dir() else []
        named = None if settings.channels == ChannelSettings() else settings.channels
        parts = [part for _, part in found] or [Part(open_recording(path, settings.stream, named))]
        out = _export_signal(parts, [session for session, _ in found], kind, arguments)
    minutes = sum(part.recording.duration_s for part in parts) / 60
    print(f"{out}: {minutes:.1f} min{f' in {len(parts)} parts' if len(parts) > 1 else ''}.")


def _parts(path: Path, stream: StreamSettings, is_blind: bool) -> list[tuple[Session, Part]]:
    """A part that a power cut left unreadable must not cost the others."""
    folders = all_parts(path)
    if len(logged := logged_parts(path)) > len(folders):
        log.warning("This is a copy of only some of a night's parts. The first is %s.", logged[0])
    found = []
    for folder in folders:
        try:
            found.append((read_session(folder), open_recording(folder, stream)))
        except (UserError, OSError) as error:
            if len(folders) == 1:
                raise
            log.warning("%s is left out. %s", folder, error)
    if not found:
        raise UserError(f"No part of the night at {path} can be read.")
    # Any other damage is refused: a scorer's hypnogram is laid from the first part that has EEG.
    return [(session, _part(session, recording, is_blind)) for session, recording in found]


def _part(session: Session, recording: Recording, is_blind: bool) -> Part:
    start = datetime.fromisoformat(session.about["start_time"])
    return Part(recording, annotations_of(session, with_expert=not is_blind), start)


def _export_signal(
    parts: Sequence[Part], sessions: Sequence[Session], kind: str, arguments: argparse.Namespace
) -> Path:
    path, out = arguments.recording, Path(arguments.out)
    who = identify(sessions[0]) if sessions else Identity("", None, "")
    if arguments.blind:
        parts = _blind(parts, sessions)
        who = Identity(who.participant or "unnamed", who.night, "")  # a folder's name may tell
    elif who.condition == BLINDED:
        log.warning(
            "%s is still blinded, and this export holds its targets, from which a scorer could "
            "tell the condition. For a scorer, add --blind.",
            path,
        )
    if kind != "bids":
        night = joined(parts)
        export_edf(night.recording, night.notes, night.start, out)
        return out
    participant = arguments.participant or who.participant or first_part(path).stem
    visit = arguments.visit or str(who.night or 1)
    first, *later = parts
    return export_bids(
        first.recording, first.notes, first.start, out, participant, visit, who.condition, later
    )


def _blind(parts: Sequence[Part], sessions: Sequence[Session]) -> list[Part]:
    montages = [session.about.get("montage", {}) for session in sessions]
    in_use = {label for montage in montages for labels in montage.values() for label in labels}
    recordings = [BlindRecording(part.recording, in_use) for part in parts]
    if left_out := dict.fromkeys(label for blind in recordings for label in blind.left_out):
        print(f"Left out, since they may hold triggers or sound: {', '.join(left_out)}.")
    return [
        Part(blind, blind_notes(part.notes), part.start)
        for blind, part in zip(recordings, parts, strict=True)
    ]
