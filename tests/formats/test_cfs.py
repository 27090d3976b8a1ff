import struct
import zlib

import numpy as np
import pytest

from closedloop import UserError, load_settings, score
from closedloop.cli.main import main
from closedloop.formats.cfs import decode_cfs, encode_cfs, read_cfs
from tests.rigs.data import FRONTAL, FRONTAL_CHANNELS, set_flags

GOOD = encode_cfs(np.ones((2, 3, 32, 32)))


@pytest.mark.filterwarnings("ignore")
def test_ours_matches_pycfslibs_is_read_by_it_and_scores_like_the_signal(data_dir, tmp_path):
    import pycfslib

    out = tmp_path / "night.cfs"
    assert main(["export", str(FRONTAL), "--out", str(out), *set_flags(FRONTAL_CHANNELS)]) == 0
    ours, theirs = read_cfs(out), read_cfs(data_dir / "cfs" / "slow-wave-sleep-first-120s.cfs")
    assert len(ours) == 50
    for channel in range(3):
        error = np.linalg.norm((ours[:4] - theirs)[1:, channel])
        assert error < 0.01 * np.linalg.norm(theirs[1:, channel])
    assert np.array_equal(np.sort(pycfslib.read_cfs(str(out))[0], None), np.sort(ours, None))
    direct = score(FRONTAL, load_settings(None, [*FRONTAL_CHANNELS, "staging.model=default-1"]))
    assert [e.stage == "N3" for e in score(out)] == [e.stage == "N3" for e in direct]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not a CFS"),
        (GOOD[:3] + b"\2" + GOOD[4:], "version 2"),
        (GOOD[:7] + struct.pack("<h", -1) + GOOD[9:], "claims -1 epochs"),
        (GOOD[:11] + bytes(20) + GOOD[31:], "hash"),
        (GOOD[:60], "less than"),
        (GOOD[:31] + b"garbage", "damaged"),
        (GOOD[:31] + zlib.compress(bytes(2**24)), "more than"),
    ],
    ids=range(7),
)
def test_a_bad_file_is_refused_with_its_cause(content, message):
    with pytest.raises(UserError, match=message):
        decode_cfs(content)
