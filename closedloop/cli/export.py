import argparse
import logging
from datetime import datetime
from pathlib import Path

from closedloop.analysis.identity import BLINDED, Identity, identify
from closedloop.cli.common import add_settings_arguments, settings_from
from closedloop.errors import UserError
from closedloop.formats.atomic import replacing
from closedloop.formats.cfs import encode_cfs
from closedloop.formats.exports.annotations import annotations_of
from closedloop.formats.exports.bids import export_bids
from closedloop.formats.exports.blind import BlindRecording, blind_notes
from closedloop.formats.exports.cfs import recording_spectrograms
from closedloop.formats.exports.edf import export_edf
from closedloop.formats.recordings.base import Recording
from closedloop.formats.recordings.choose import open_recording
from closedloop.formats.session.reader import Session, read_session
from closedloop.offline.source import open_for_staging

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
    else:
        recording = open_recording(path, settings.stream)
        out = _export_signal(recording, kind, arguments)
    print(f"{out}: {recording.duration_s / 60:.1f} min.")


def _export_signal(recording: Recording, kind: str, arguments: argparse.Namespace) -> Path:
    path, out = arguments.recording, Path(arguments.out)
    session = read_session(path) if path.is_dir() else None
    who = identify(session) if session else Identity("", None, "")
    notes = annotations_of(session) if session else []
    start = datetime.fromisoformat(session.about["start_time"]) if session else None
    if arguments.blind:
        recording = _blind(recording, session)
        notes = blind_notes(notes)
        who = Identity(who.participant or "unnamed", who.night, "")  # a folder's name may tell
    elif who.condition == BLINDED:
        log.warning(
            "%s is still blinded, and this export holds its targets, from which a scorer could "
            "tell the condition. For a scorer, add --blind.",
            path,
        )
    if kind != "bids":
        export_edf(recording, notes, start, out)
        return out
    participant = arguments.participant or who.participant or path.resolve().stem
    visit = arguments.visit or str(who.night or 1)
    return export_bids(recording, notes, start, out, participant, visit, who.condition)


def _blind(recording: Recording, session: Session | None) -> Recording:
    montage = session.about.get("montage", {}) if session else {}
    blind = BlindRecording(recording, {label for labels in montage.values() for label in labels})
    if blind.left_out:
        print(f"Left out, since they may hold triggers or sound: {', '.join(blind.left_out)}.")
    return blind
