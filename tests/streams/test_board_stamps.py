import numpy as np
import pytest

from closedloop.streams.boards.stamps import Stamper
from closedloop.streams.sample_clock import SampleClock

RATE = 256
T0 = 5000.0
NUMBERS = np.arange(15 * RATE)
GANGLION = np.tile([0, *np.repeat(np.arange(101, 201), 2)], 80)[: len(NUMBERS)]
COUNTERS = {
    "cyton": NUMBERS % 256,
    "daisy": 2 * NUMBERS % 256,
    "muse": NUMBERS // 12,
    "ganglion": GANGLION,
    "none": 0 * NUMBERS,
}


def through(board, size, jitter_s, lost=(), speed=1.0):
    """Send packets of `size` samples by radio. Return the gaps found, and the clock's error."""
    stamp, clock, pieces = Stamper(RATE), SampleClock(RATE), []
    rng, arrival_s = np.random.default_rng(1), 0.0
    for packet in NUMBERS.reshape(-1, size):
        taken_s = T0 + packet[-1] / RATE / speed
        arrival_s = max(arrival_s + 1e-4, taken_s + rng.uniform(0, jitter_s))
        if packet[0] not in lost:
            stamps_s = stamp(COUNTERS[board][packet].astype(float), arrival_s)
            pieces += clock.take(packet[None].astype(float), stamps_s, arrival_s)
    pieces += clock.flush()
    assert not clock.distrust
    gaps = [(piece.samples[0, 0] - piece.gap, piece.gap) for piece in pieces if piece.gap]
    return np.reshape(gaps, (-1, 2)), abs(clock.newest_s - taken_s)


@pytest.mark.parametrize("speed", [0.99, 1.01])
@pytest.mark.parametrize(
    ("board", "size"), [("cyton", 120), ("daisy", 8), ("muse", 12), ("ganglion", 8), ("none", 12)]
)
def test_bursts_jitter_and_a_rate_that_is_off_make_no_gap(board, size, speed):
    gaps, error_s = through(board, size, 0.03, speed=speed)
    assert len(gaps) == 0
    assert error_s < 0.015


@pytest.mark.parametrize("board", ["cyton", "daisy", "muse"])
def test_one_lost_packet_is_a_gap_though_arrivals_jitter(board):
    gaps, error_s = through(board, 12, 0.02, lost=(1200, 2400))
    np.testing.assert_allclose(gaps, [(1200, 12), (2400, 12)], atol=3)
    assert error_s < 0.01


@pytest.mark.parametrize("board", ["cyton", "muse", "none"])
def test_a_long_loss_is_a_gap_whatever_the_counter_says(board):
    gaps, error_s = through(board, 12, 0.01, lost=range(1200, 1968))
    np.testing.assert_allclose(gaps, [(1200, 768)], atol=4)
    assert error_s < 0.01


def test_a_backlog_of_a_slow_board_has_no_step_in_its_stamps():
    stamp, packets = Stamper(RATE), np.split(NUMBERS[:1800], [*range(4, 520, 4)])
    stamps_s = [stamp(COUNTERS["cyton"][p] * 1.0, T0 + 1.01 * p[-1] / RATE) for p in packets]
    assert np.diff(np.concatenate(stamps_s)).max() < 1.1 / RATE


def test_a_counters_leap_is_no_loss():
    stamp = Stamper(RATE)
    for packet in NUMBERS[:1000].reshape(-1, 4):
        stamps_s = stamp(GANGLION[packet].astype(float), T0 + packet[-1] / RATE)
        np.testing.assert_allclose(stamps_s - T0, packet / RATE, atol=1e-6)
