"""Judge a channel of a recording by epochs from all over it."""

from collections import Counter

import numpy as np

from closedloop.control.frontend import finite_or_nan
from closedloop.control.quality import channel_quality
from closedloop.dsp.montage import Derivation
from closedloop.formats.recordings.base import Recording
from closedloop.stages import EPOCH_S

_SAMPLED_EPOCHS = 12


def problem_in(source: Recording, row: Derivation) -> str:
    """Return what is wrong with it in most of them, if anything."""
    if any(channel in source.uncalibrated for channel in row.inputs):
        return "has no valid range in the file's header"
    size = round(EPOCH_S * source.rate_hz)
    starts = np.linspace(0, max(source.samples - size, 0), _SAMPLED_EPOCHS).astype(int).tolist()
    problems: Counter[str] = Counter()
    for start in starts:
        block = source.read(start, min(start + size, source.samples), row.inputs)
        problems[channel_quality(row.of(finite_or_nan(block)), source.rate_hz).problem] += 1
    problem, count = problems.most_common(1)[0]
    return problem if count > _SAMPLED_EPOCHS / 2 else ""
