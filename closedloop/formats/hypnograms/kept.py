"""An expert's stages, kept in a session's folder once they are aligned with it."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from closedloop.errors import UserError
from closedloop.formats.atomic import write_json
from closedloop.formats.hypnograms.hypnogram import Hypnogram
from closedloop.stages import stage_code, stage_name

FILE_NAME = "expert.json"


def keep_hypnogram(folder: Path, hypnogram: Hypnogram) -> None:
    stages = map(stage_name, hypnogram.codes.tolist())
    spans = zip(hypnogram.onsets_s.tolist(), hypnogram.durations_s.tolist(), stages, strict=True)
    about = {key: getattr(hypnogram, key) for key in ("name", "alignment", "warnings")}
    write_json(folder / FILE_NAME, {**about, "spans": list(spans)})


def detach_hypnogram(parts: Sequence[Path]) -> None:
    """Let a night go back to its live stages. The expert's own file is not touched."""
    if not (kept := [path for part in parts if (path := part / FILE_NAME).exists()]):
        raise UserError(f"{parts[0]} has no hypnogram attached.")
    for path in kept:
        path.unlink()


def kept_hypnogram(folder: Path) -> Hypnogram | None:
    if not (path := folder / FILE_NAME).is_file():
        return None
    try:
        kept = json.loads(path.read_text(encoding="utf-8-sig"))
        onsets_s, durations_s, stages = zip(*kept["spans"], strict=True)
        return Hypnogram(
            onsets_s=np.array(onsets_s, dtype=float),
            durations_s=np.array(durations_s, dtype=float),
            codes=np.array(list(map(stage_code, stages))),
            name=kept["name"],
            alignment=kept["alignment"],
            warnings=tuple(kept["warnings"]),
        )
    except (ValueError, KeyError, TypeError) as error:
        raise UserError(f"{path} is damaged ({error!r}). Give the hypnogram again.") from None
