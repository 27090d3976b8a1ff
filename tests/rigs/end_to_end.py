"""`closedloop replay` in one process, and a stim and a sham `closedloop run` in two others."""

from contextlib import ExitStack

from closedloop.formats.session.reader import read_session
from tests.rigs.data import FRONTAL, FRONTAL_CHANNELS, set_flags
from tests.rigs.live import PATIENCE_S, process, unique_name, until
from tests.rigs.null_sink import SINKS


def _await_recording(child, out):
    until(lambda: (out / "eeg.eeg").exists() or child.poll() is not None, 2 * PATIENCE_S)
    assert child.poll() is None, child.stdout.read()


def stim_and_sham(sink, folder, duration_s, start_s=0, overrides=(), is_enough=None, **launch):
    """Return {condition: (session, what its sink played)}.

    The runs are stopped early once `is_enough` holds for the session of each.
    """
    name, runs = unique_name(), {}
    stream = f"stream.name={name}", f"stream.wait_s={PATIENCE_S}"  # the replay may load last
    settings = [*stream, "audio.device=pulse", *FRONTAL_CHANNELS, *overrides]
    with ExitStack() as stack:
        replay = ("replay", FRONTAL.resolve(), "--name", name, "--start", start_s, "--wait")
        stack.enter_context(process(*replay, **launch))
        for condition, sink_name in zip(("stim", "sham"), SINKS, strict=True):
            played = stack.enter_context(sink.recording(sink_name))
            run = ("run", "--headless", "--out", folder / condition, "--condition", condition)
            env = sink.env | {"PULSE_SINK": sink_name}
            flags = ("--duration", duration_s, *set_flags(settings))
            runs[condition] = stack.enter_context(process(*run, *flags, env=env, **launch)), played
        if is_enough:
            for condition, (child, _) in runs.items():
                _await_recording(child, folder / condition)
            until(lambda: all(is_enough(read_session(folder / c)) for c in runs), duration_s)
            for child, _ in runs.values():
                child.terminate()
        for child, _ in runs.values():
            output = child.communicate()[0]
            assert child.returncode == 0, output
    return {c: (read_session(folder / c), played()) for c, (_, played) in runs.items()}
