"""A short night of a random protocol, full of trouble, with all that it puts out overheard."""

import os
import random
import signal
import time
from contextlib import closing, suppress
from dataclasses import dataclass, field

import numpy as np
import psutil
import pylsl
import soundfile

from closedloop import load_settings, read_session
from closedloop.formats.study import new_study
from closedloop.live.commands import LevelStep, Masking, Pause
from closedloop.live.plan import Plan, open_night
from closedloop.streams.markers import MARKER_STREAM
from tests.rigs.ear import NOISE_DB, TONES_HZ
from tests.rigs.live import Amplifier, sound_process, until
from tests.rigs.null_sink import RATE_HZ
from tests.rigs.serial_port import SerialPort
from tests.rigs.signals import Always, slow_waves

TROUBLES = ("stall", "stall", "long stall", "kill", "pause", "level", "masking")
CODES = {("a", "on"): 11, ("a", "off"): 12, ("b", "on"): 21, ("b", "off"): 22}


@dataclass
class Overheard:
    """Times are LSL's."""

    is_stim: bool
    parts: list = field(default_factory=list)
    """Each session, and the time of its first sample."""
    markers: list = field(default_factory=list)
    pulses: list = field(default_factory=list)
    audio: np.ndarray = None
    audio_start_s: float = np.inf


def random_protocol(rng, folder):
    kind = rng.choice(["forecast", "fixed_delay", "open_loop"])
    train, interval_ms = rng.choice([(1, 0), (1, 0), (3, 0), (6, 100), (3, 400)])
    for hz in TONES_HZ:
        seconds = interval_ms / 1000 or rng.uniform(0.1, 0.7 if train > 1 else 1.4)
        tone = np.sin(2 * np.pi * hz * np.arange(round(RATE_HZ * seconds)) / RATE_HZ)
        soundfile.write(folder / f"{hz}.wav", rng.uniform(0.05, 0.9) * tone, RATE_HZ)
    kinds = (
        f"{{name='a', sounds='{folder}/1*.wav', level_offset_db=5, on_code=11, off_code=12}}, "
        f"{{name='b', sounds='{folder}/2*.wav', on_code=21, off_code=22}}"
    )
    return [
        *(f"detector.kind={kind}", "detector.interval_s=1.5", "detector.adaptive_threshold=false"),
        *(f"protocol.train={train}", f"protocol.train_interval_ms={interval_ms}"),
        *(f"protocol.off={rng.randrange(2)}", "protocol.on=3", f"protocol.trials=[{kinds}]"),
        *("level_rule.rise_db=2", "level_rule.rise_every_s=2", "level_rule.rise_limit_db=30"),
        *(f"masking.noise={rng.choice(['none', 'pink'])}", f"masking.level_db={NOISE_DB}"),
        *("masking.ramp_s=1", "gate.stable_s=0", "audio.device=pulse"),
    ]


def troubled_night(sink, folder, seed, condition):
    """Each of `TROUBLES` comes once, a moment after a target. Midway the night is resumed."""
    rng = random.Random(seed)
    study = new_study(folder / "study", 2)
    number = next(n for n in (1, 2) if study.allocation("P01", n).condition == condition)
    overrides = random_protocol(rng, folder)
    troubles = rng.sample(TROUBLES, len(TROUBLES))
    heard = Overheard(condition == "stim")
    with sink.recording() as played, closing(SerialPort(folder / "port")) as port:

        def listen():
            heard_s = sink.recorded_s()
            heard.audio_start_s = min(heard.audio_start_s, pylsl.local_clock() - heard_s)

        for again, own in (("", troubles[:4]), ("resume", troubles[4:])):
            with closing(Amplifier(slow_waves(300))) as amplifier:
                rig = f"stream.name={amplifier.name}", f"trigger.port={port.link}"
                settings = load_settings(overrides=[*overrides, *rig])
                plan = Plan(settings, folder / "a", None, study.folder, "P01", number, again)
                _part(plan, amplifier, own, rng, heard, listen)
    heard.audio, heard.pulses = played(), port.pulses
    return heard


def _part(plan, amplifier, troubles, rng, heard, listen):
    def await_target():
        before = session.summary.on
        until(lambda: listen() or session.summary.on > before, 90)
        time.sleep(rng.choice([0, rng.uniform(0, 1.5)]))

    def take_markers():
        with suppress(pylsl.util.LostError):
            texts, stamps_s = inlet.pull_chunk()
            heard.markers += [(s, text) for s, (text,) in zip(stamps_s, texts, strict=True)]
        return heard.markers and heard.markers[-1][1].startswith("end")

    with open_night(plan, stager=Always()) as session:
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", MARKER_STREAM, timeout=60)[0])
        inlet.open_stream(60)
        amplifier.start()
        for trouble in troubles:
            await_target()
            _cause(trouble, session, rng)
        await_target()
        session.stop("failed")
        session.wait()
        until(take_markers, 90)
    inlet.close_stream()
    heard.parts.append((read_session(session.summary.folder), amplifier.start_s))


def _cause(trouble, session, rng):
    if trouble == "pause":
        session.send(Pause(True))
        time.sleep(rng.uniform(0.1, 0.8))
        session.send(Pause(False))
    elif trouble == "level":
        session.send(LevelStep(rng.choice([-4, 30])))
    elif trouble == "masking":
        session.send(Masking(False, NOISE_DB))
    else:
        with suppress(psutil.NoSuchProcess):
            process = sound_process(os.getpid())
            process.send_signal(signal.SIGKILL if trouble == "kill" else signal.SIGSTOP)
            time.sleep(1.0 if trouble == "long stall" else rng.uniform(0.04, 0.4))
            process.send_signal(signal.SIGCONT)
