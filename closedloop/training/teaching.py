"""Fit the pupil to labelled spectrograms, cut into sessions that begin in every way."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from closedloop.arrays import Floats, Ints
from closedloop.stages import stage_code
from closedloop.staging.baseline import LONG_KEEP
from closedloop.staging.features import BINS
from closedloop.staging.pupil import RECENT_KEEP, Pupil, moments

SESSION_EPOCHS = 48
BATCH = 24
COLD_SHARE = 0.4  # of sessions: nothing is known of the sleeper yet
ONE_STAGE_SHARE = 0.2  # of sessions: one stage goes on and on, and must not come to look ordinary
AWAKE_START_SHARE = 0.3
_HINDSIGHT_WEIGHT = 0.3
_HZ = np.maximum(np.arange(BINS) / 2, 0.25)
_OCTAVES = np.log2(_HZ / 5)
_BUMPS = np.exp(-((_OCTAVES[:, None] - np.arange(-4.0, 3.0)) ** 2))


@dataclass(frozen=True)
class Lesson:
    """One channel's consecutive epochs. A label is five probabilities."""

    spectrograms: Floats
    labels: Floats


def teach(
    pupil: Pupil,
    lessons_at: Callable[[int], Sequence[Lesson]],
    steps: int,
    learning_rate: float,
    seed: int = 0,
    progress: bool = True,
) -> Pupil:
    """Return a taught copy. `lessons_at(step)` may give new lessons as the steps go by."""
    pupil, rng = copy.deepcopy(pupil).train(), np.random.default_rng(seed)
    optimiser = torch.optim.AdamW(pupil.parameters(), learning_rate, weight_decay=0.03)
    state = pupil.blank_state(BATCH)
    for step in (bar := tqdm(range(steps), "Teaching the pupil", disable=not progress)):
        warmth = min((step + 1) / (0.02 * steps), 1.0)
        optimiser.param_groups[0]["lr"] = learning_rate * min(warmth, 1.5 * (1 - step / steps))
        inputs, labels, is_warm = _batch(pupil, lessons_at(step), rng)
        # A warm session takes over another's state, as the network must run for a whole night.
        states = pupil(inputs, state * is_warm[:, None])
        state = states[:, -1].detach()
        loss = _loss(pupil.live(states), labels)
        optimiser.zero_grad()
        torch.autograd.backward(loss + _HINDSIGHT_WEIGHT * _loss(pupil.look_back(states), labels))
        torch.nn.utils.clip_grad_norm_(pupil.parameters(), 1.0)
        optimiser.step()
        bar.set_postfix(loss=f"{loss.item():.2f}", refresh=False)
    return pupil.eval()


def _loss(logits: Tensor, labels: Tensor) -> Tensor:
    return -(labels * logits.log_softmax(dim=-1)).sum() / labels.sum()


def _batch(
    pupil: Pupil, lessons: Sequence[Lesson], rng: np.random.Generator
) -> tuple[Tensor, Tensor, Tensor]:
    sessions = [_session(lessons[i], rng) for i in rng.integers(len(lessons), size=BATCH)]
    spectrograms, labels, sums = zip(*sessions, strict=True)
    inputs, _ = pupil.with_past(np.stack(spectrograms, axis=1), np.stack(sums))
    return (
        torch.from_numpy(inputs)[None],
        torch.from_numpy(np.stack(labels, axis=1))[None],
        torch.from_numpy(np.any(sums, axis=1)),
    )


def _session(lesson: Lesson, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """Return spectrograms, labels, and the sums of a past, as one random amplifier gives them."""
    before, epochs = np.split(_pick(lesson.labels, rng), [SESSION_EPOCHS // 4])
    response = _response(rng)
    spectrograms = _floats(lesson.spectrograms[epochs]) + response
    if rng.random() < COLD_SHARE:
        return spectrograms, lesson.labels[epochs], np.zeros(Pupil.sums_size)
    # The hours before may have been nearly all wake, nearly all N3, or any mixture.
    rarity = 1 / (lesson.labels.sum(axis=0) + 2)
    chances = lesson.labels @ (rng.gamma((1.0, 0.3, 1.5, 0.7, 0.4)) * rarity) + 1e-9
    long_ago = rng.choice(len(chances), len(before), p=chances / chances.sum())
    count = np.exp(rng.uniform(np.log(10), -np.log(1 - LONG_KEEP)))
    recent_count = min(count, 1 / (1 - RECENT_KEEP))
    long, recent = (
        moments(_floats(lesson.spectrograms[past]) + response).mean(axis=0)
        for past in (long_ago, before)
    )
    sums = count * long, [count], recent_count * recent[:BINS], [recent_count]
    return spectrograms, lesson.labels[epochs], np.concatenate(sums)


def _floats(halves: Floats) -> Floats:
    """Torch converts from half precision many times faster than NumPy."""
    return torch.from_numpy(halves).float().numpy()


def _pick(labels: Floats, rng: np.random.Generator) -> Ints:
    """Choose a session's epochs, after a few that stand for its recent past."""
    places = np.arange(-SESSION_EPOCHS // 4, SESSION_EPOCHS)
    epochs = np.arange(len(labels))
    codes = labels.argmax(axis=1)
    if rng.random() < ONE_STAGE_SHARE:
        epochs = np.flatnonzero(codes == rng.choice(codes))
    # At either end, the night turns round and runs back.
    there_and_back = np.concatenate((epochs, epochs[::-1]))
    starts = np.arange(max(len(epochs) - SESSION_EPOCHS // 2, 1))
    awake = starts[codes[epochs[starts]] == stage_code("W")]
    start = rng.choice(awake if awake.size and rng.random() < AWAKE_START_SHARE else starts)
    return there_and_back[(start + places) % len(there_and_back)]


def _response(rng: np.random.Generator) -> Floats:
    """What another head, montage and amplifier add to ln(power), by frequency."""
    response = rng.normal(0, 0.2) * _OCTAVES + _BUMPS @ rng.normal(0, 0.3, _BUMPS.shape[1])
    response += rng.normal(0, 0.06, BINS)  # so that no sleeper is known by their spectrum
    if rng.random() < 0.5:
        response -= np.log1p((rng.uniform(0.1, 0.7) / _HZ) ** rng.choice([2, 4]))
    if rng.random() < 0.4:
        response -= np.log1p((_HZ / rng.uniform(20, 45)) ** rng.choice([2, 4, 8]))
    response[0] += rng.normal(0, 0.4)  # drift, which differs the most between amplifiers
    return response.astype(np.float32)
