"""Turn made-up sleep into lessons for the pupil."""

import made_up
import numpy as np
import teachers
from made_up import N2, N3, W

from closedloop.dsp.montage import resolve
from closedloop.formats.hypnograms.hypnogram import read_hypnogram
from closedloop.formats.recordings.choose import open_recording
from closedloop.staging import features
from closedloop.training.nights import Night, epochs_of, read_sleep_edf_table
from closedloop.training.teaching import Lesson

SHARES = {"made up": 0.62, "whole night": 0.26, "spliced": 0.12}
EXPERT_WEIGHT = {"made up": 0.0, "whole night": 0.3, "spliced": 0.85}
"""Among nothing but wake and N3, the teachers call half of the N3 N2. There the expert leads."""
STIMULATED_SHARE = 0.35
TEACHERS_A_LESSON = 3


def read_sleeper(path):
    recording = open_recording(path)
    channel = resolve(recording.labels[0], recording.labels)
    raw_uv = np.concatenate(list(epochs_of(recording, channel)))
    codes = read_hypnogram(path.with_suffix(".hypnogram.tsv")).epochs(len(raw_uv))
    kept = (codes >= 0) & features.is_usable(features.extract(raw_uv, recording.rate_hz))
    epochs_uv = features.resample(raw_uv[kept], recording.rate_hz)
    return made_up.Sleeper(np.ascontiguousarray(epochs_uv, np.float32), codes[kept])


def read_templates(data):
    """Sleep-EDF's nights that have some N3."""
    templates = []
    for path in sorted(data.glob("sleep-edf/features/*.npz")):
        night = read_sleep_edf_table(path)
        kept = (night.codes >= 0) & features.is_usable(night.features)
        if np.sum(night.codes[kept] == N3) >= 30:
            templates.append(Night(night.subject, night.features[kept], night.codes[kept]))
    return templates


class School:
    def __init__(self, recordings, templates, teacher_paths, seed):
        self._sleepers = [read_sleeper(path) for path in recordings]
        self._donors = [each for each in self._sleepers if each.has(W) and each.has(N3)]
        self._whole = [each for each in self._sleepers if each.has(N2)]
        self._spliced = [each for each in self._sleepers if not each.has(N2)]
        self._templates = templates
        self._teachers = [teachers.Teacher(path) for path in teacher_paths]
        self._rng = np.random.default_rng(seed)

    def lesson(self):
        rng = self._rng
        kind = rng.choice(list(SHARES), p=list(SHARES.values()))
        signal, codes = self.signal(kind)
        weight = EXPERT_WEIGHT[kind]
        labels = (1 - weight) * self.label(signal) + weight * np.eye(5)[codes]
        # The labels are those of the sleep without responses, so that these decide nothing.
        if rng.random() < STIMULATED_SHARE:
            signal = made_up.with_responses(signal, labels[:, [N2, N3]].sum(axis=1), rng)
        power = features.frame_powers(features.resample(signal, features.RATE_HZ))
        return Lesson(features.spectrograms_of(power).astype(np.float16), labels.astype(np.float32))

    def signal(self, kind):
        rng = self._rng
        if kind == "made up":
            donor, template = self._one_of(self._donors), self._one_of(self._templates)
            signal, codes = made_up.night(donor, self._sleepers, template, rng)
        elif kind == "spliced":
            signal, codes = made_up.real(self._one_of(self._spliced), rng)
        else:
            lengths = np.array([len(sleeper.codes) for sleeper in self._whole])
            sleeper = self._whole[rng.choice(len(lengths), p=lengths / lengths.sum())]
            signal, codes = made_up.real_sleep(sleeper, rng)
        return made_up.with_noise(signal, rng), codes

    def label(self, signal):
        """Each teacher sees later epochs too, in sequences of its own length.

        They learned on 21 epochs, but do as well on more, in which long N3 stands out better.
        """
        spectrograms = teachers.spectrograms(signal)
        answers = []
        chosen = self._rng.choice(self._teachers, TEACHERS_A_LESSON, replace=False)
        for teacher, length in zip(chosen, (21, 42, 63), strict=True):
            x = spectrograms.reshape(-1, length, *spectrograms.shape[1:])
            x = x - x.mean(axis=(1, 2), keepdims=True)
            x /= x.std(axis=(1, 2), keepdims=True)
            answers.append(teacher(x).reshape(len(signal), -1))
        return np.mean(answers, axis=0)

    def _one_of(self, choices):
        return choices[self._rng.integers(len(choices))]
