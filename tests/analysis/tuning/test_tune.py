import re
from dataclasses import replace

import numpy as np
import pytest

from closedloop import load_settings, read_session, simulate
from closedloop.analysis.precision import Precision
from closedloop.analysis.targets import live_epochs, n3_minutes, session_precision
from closedloop.analysis.tuning.bias import harm_to_gate, harm_to_rate
from closedloop.analysis.tuning.figures import Figures
from closedloop.cli.main import main
from closedloop.formats.hypnograms.hypnogram import read_hypnogram
from closedloop.formats.recordings.choose import open_recording
from closedloop.staging.metrics import confusion, kappa
from tests.rigs.data import DATA, ROOT, UCDDB_CHANNELS, set_flags
from tests.rigs.rescoring import rescored, with_line_at, write_codes
from tests.rigs.signals import slow_waves, write_edf

WHOLE_NIGHT = DATA / "ucddb" / "ucddb018.edf"
SURE = np.eye(5)


def tune(recording, out, *flags):
    arguments = [recording, "--out", out, *flags, *set_flags(UCDDB_CHANNELS)]
    assert main(["tune", *map(str, arguments)]) == 0
    return load_settings(out)


def deep_sleep(folder, minutes, gain=1.0):
    path = DATA / "ucddb" / "ucddb021.edf"
    data = open_recording(path)
    is_deep = (
        read_hypnogram(path.with_suffix(".hypnogram.tsv")).at(np.arange(data.samples) / 128) == 3
    )
    deep = gain * data.read(0, data.samples)[:, is_deep][:, : minutes * 60 * 128]
    return write_edf(folder / "a\nb.edf", deep, 128, ["C3-M2"]), write_codes(
        folder / "a.txt", [3] * 2 * minutes
    )


def across_the_line(folder, codes, epochs=90):
    """Cut out the part of the whole night with most of both N2 and N3, by either line."""
    sides = [each == code for each in (codes, rescored(WHOLE_NIGHT, 1)) for code in (2, 3)]
    first = np.argmax(np.min([np.convolve(s, np.ones(epochs), "valid") for s in sides], axis=0))
    part = open_recording(WHOLE_NIGHT).read(first * 3840, (first + epochs) * 3840)
    return write_edf(folder / "a.edf", part, 128, ["C3-M2"]), codes[first : first + epochs]


def promised(config, title):
    """Return a figure of the config's heading, before and after."""
    found = re.search(rf"#   {title}: (\S+?)%? to (\S+?)%?\n", config.read_text(encoding="utf-8"))
    return float(found[1]), float(found[2])


@pytest.fixture
def script(monkeypatch):
    """Put a stager in the default's place that gives these answers, one for each epoch.

    Only the detector in use is then fitted, which halves the time.
    """
    monkeypatch.setattr("closedloop.analysis.tuning.tune._fitted_kinds", lambda own: [own])

    def use(answers):
        class Scripted:
            def stage(self, window):
                return np.array(answers[(round(window.end_s) - 1) // 30], dtype=float)

        monkeypatch.setattr(
            "closedloop.analysis.tuning.material.open_quietly", lambda _: Scripted()
        )
        return Scripted()

    return use


def test_the_tuned_config_gives_the_wanted_rate_on_top_of_the_labs(data_dir, tmp_path, capsys):
    recording, stages = deep_sleep(tmp_path, 20)
    (tmp_path / "lab.toml").write_text("[stimulus]\nlevel_db = -51")
    flags = "--hypnogram", stages, "--rate", 5, "--config", tmp_path / "lab.toml"
    settings = tune(recording, tmp_path / "p01.toml", *flags)
    assert (settings.stimulus.level_db, settings.staging.n3_bias) == (-51, 0)
    assert "this sleeper's time from trough to peak" in (tmp_path / "p01.toml").read_text()
    printed = capsys.readouterr().out
    assert all(words in printed for words in ("open gate", "100% to 100%", "after:  mean"))
    assert "WARNING" not in printed
    for kind in ("inflection", "forecast", "fixed_delay"):
        own = load_settings(tmp_path / "p01.toml", [f"detector.kind={kind}"])
        simulate(recording, tmp_path / kind, own)
        found = session_precision(read_session(tmp_path / kind))
        assert abs(found.mean_deg) < 15 if kind == "fixed_delay" else 3.5 < found.per_minute < 6.5
    assert main(["tune", str(recording), "--out", str(tmp_path / "p01.toml")]) == 2


@pytest.mark.parametrize("case", ["less N3", "more N3", "-2 is set", "-2 fits"])
def test_wherever_the_line_lies_simulate_gives_the_rate_and_the_comments(data_dir, tmp_path, case):
    factor = {"less N3": 0.4, "more N3": 2}.get(case, 1)
    recording, codes = across_the_line(tmp_path, rescored(WHOLE_NIGHT, factor))
    duration_s = 30 * len(codes)
    (strict := tmp_path / "strict.toml").write_text("[staging]\nn3_bias = -2.0")
    if case == "-2 fits":
        simulate(recording, tmp_path / "strict", load_settings(strict, UCDDB_CHANNELS))
        codes = with_line_at(codes, live_epochs(read_session(tmp_path / "strict"), duration_s))
    flags = ["--config", strict] if case == "-2 is set" else []
    config = tmp_path / "a.toml"
    stages = write_codes(tmp_path / "a.txt", codes)
    settings = tune(recording, config, "--hypnogram", stages, *flags)
    summary = simulate(recording, tmp_path / "night", settings)
    session = read_session(tmp_path / "night")
    hit = codes[session.onsets_s().astype(int) // 30]
    rate = len(hit) / n3_minutes(codes)
    assert rate == pytest.approx(10, rel=0.3)
    assert f"inflection gives {rate:.1f} targets a minute" in config.read_text()
    for title, truth in {
        "sounds a night": summary.on,
        "targets a minute of the expert's N3": round(rate, 1),
        "targets a minute of live N3": round(session_precision(session).per_minute, 1),
        "targets in the expert's N3": round(100 * np.mean(hit == 3)),
        "kappa": round(kappa(confusion(codes, live_epochs(session, duration_s))), 2),
    }.items():
        assert promised(config, title)[1] == truth, title


def test_the_figures_hold_with_a_protocol_and_a_schedule(data_dir, tmp_path, script):
    stager = script(SURE[[2] * 8 + [3] * 16])
    recording, _ = deep_sleep(tmp_path, 12)
    own = "protocol.pause_s=3", "schedule.after_sleep_min=6"
    settings = tune(recording, tmp_path / "a.toml", *set_flags(own))
    before = load_settings(None, [*own, *UCDDB_CHANNELS])
    sounds = [
        simulate(recording, tmp_path / name, each, stager=stager).on
        for name, each in (("before", before), ("after", settings))
    ]
    assert promised(tmp_path / "a.toml", "sounds a night") == tuple(sounds)
    free = load_settings(tmp_path / "a.toml", ["schedule.after_sleep_min=0"])
    simulate(recording, tmp_path / "free", free, stager=stager)
    rate = session_precision(read_session(tmp_path / "free")).per_minute
    assert rate == pytest.approx(10, rel=0.1)
    assert f"{rate:.1f} targets a minute of N3 without the" in (tmp_path / "a.toml").read_text()


@pytest.mark.parametrize(("n2", "n3", "sign"), [(0.7, 0.97, -1), (0.03, 0.3, 1)])
def test_the_bias_follows_the_labs_line(data_dir, tmp_path, script, n2, n3, sign):
    script([[0, 0, 1 - p, p, 0] for p in [n2] * 12 + [n3] * 12])
    stages = write_codes(tmp_path / "b.txt", [2] * 12 + [3] * 12)
    settings = tune(deep_sleep(tmp_path, 12)[0], tmp_path / "a.toml", "--hypnogram", stages)
    assert sign * settings.staging.n3_bias > 1
    assert promised(tmp_path / "a.toml", "kappa") == (0, 1)


def test_a_bias_that_raises_kappa_but_shuts_the_gate_is_kept_back(data_dir, tmp_path, script):
    script([[0, 0, 1 - p, p, 0] for p in [0.9] * 12 + [0.985] * 12])
    stages = write_codes(tmp_path / "b.txt", [2] * 12 + [3] * 12)
    flags = "--hypnogram", stages, "--set", "gate.min_confidence=10"
    settings = tune(deep_sleep(tmp_path, 12)[0], tmp_path / "a.toml", *flags)
    assert settings.staging.n3_bias == 0
    assert re.search(
        r"kept at 0: the fit, -\S+, would open the gate for 0%", (tmp_path / "a.toml").read_text()
    )
    assert promised(tmp_path / "a.toml", "targets a minute of the expert's N3")[1] > 7


def test_a_part_of_the_bias_is_taken_where_all_of_it_would_harm(data_dir, tmp_path, script):
    script([[0, 0, 1 - p, p, 0] for p in [0.6] * 6 + [0.9] * 6 + [0.985] * 12])
    stages = write_codes(tmp_path / "b.txt", [2] * 12 + [3] * 12)
    flags = "--hypnogram", stages, "--set", "gate.min_confidence=10"
    settings = tune(deep_sleep(tmp_path, 12)[0], tmp_path / "a.toml", *flags)
    assert -1.8 < settings.staging.n3_bias < -0.4
    assert "towards the expert's line" in (tmp_path / "a.toml").read_text()


def test_a_bias_set_on_purpose_is_left_and_named_as_the_cause(data_dir, tmp_path, script, capsys):
    script([[0, 0, 1 - p, p, 0] for p in [0.2] * 12 + [0.8] * 11 + [0.99]])
    stages = write_codes(tmp_path / "b.txt", [2] * 12 + [3] * 12)
    flags = (
        "--hypnogram",
        stages,
        *set_flags(["staging.n3_bias=-2", "staging.n3_bias_model=default"]),
    )
    assert tune(deep_sleep(tmp_path, 12)[0], tmp_path / "a.toml", *flags).staging.n3_bias == -2
    assert "under staging.n3_bias = -2, which is set on purpose" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"kappa": 0.59}, "kappa of 0.590"),
        ({"reach": 0.52, "purity": 1.0}, "open the gate for 52%"),
        ({"purity": 0.5, "reach": 0.85}, "50% of its open time"),
        ({"reach": 0.6}, "open the gate for 60%"),
        ({"reach": 0.65, "purity": 0.95}, None),
        ({"precision": Precision(0, 0, 1, 5)}, "5.0 targets a minute"),
        ({"purity": 0.6, "reach": 0.95}, None),
        ({"precision": Precision(0, 0, 1, 7.5), "hit_share": 1.0}, None),
    ],
)
def test_a_bias_is_objected_to_only_if_it_does_more_harm_than_good(change, words):
    before = Figures(300, 60, Precision(0, 0, 1, 10), 10, 0.8, reach=0.8, purity=0.7, kappa=0.6)
    after = replace(before, **{"kappa": 0.7} | change)
    objection = harm_to_gate(before, after) or harm_to_rate(before, after, 8)
    assert words in objection if words else objection is None


def test_the_rate_is_not_bought_with_noise(data_dir, tmp_path, script, capsys):
    script(SURE[[3] * 16])
    settings = tune(deep_sleep(tmp_path, 8, gain=0.6)[0], tmp_path / "a.toml", "--rate", 60)
    assert -38 < settings.detector.threshold_uv < -20
    assert "not 60: no safe detector.threshold_uv gives more" in capsys.readouterr().out


def test_a_threshold_that_comes_no_nearer_is_kept_back(data_dir, tmp_path, script, capsys):
    script(SURE[[3] * 16])
    settings = tune(deep_sleep(tmp_path, 8)[0], tmp_path / "a.toml", "--rate", 60)
    assert settings.detector.threshold_uv == -38
    assert "threshold_uv kept at -38: the fit" in capsys.readouterr().out


def test_a_presets_threshold_is_left_unless_asked(data_dir, tmp_path, script, capsys):
    script(SURE[[3] * 16])
    recording, _ = deep_sleep(tmp_path, 8)
    flags = "--config", ROOT / "configs" / "protocols" / "ngo2013.toml"
    left = tune(recording, tmp_path / "a.toml", *flags).detector
    printed = capsys.readouterr().out
    refitted = tune(recording, tmp_path / "b.toml", *flags, "--refit").detector
    assert left.threshold_uv == -80 != refitted.threshold_uv
    assert left.delay_ms != 480
    assert f"set on purpose; the fit would have been {refitted.threshold_uv:g}" in printed
    assert "--refit" in printed


def test_what_tune_wrote_is_tuned_again_but_not_what_it_left(data_dir, tmp_path, script):
    script(SURE[[3] * 16])
    recording, _ = deep_sleep(tmp_path, 8)
    first = tune(recording, tmp_path / "a.toml", "--set", "detector.delay_ms=480").detector
    flags = "--config", tmp_path / "a.toml", "--rate", 4
    second = tune(recording, tmp_path / "b.toml", *flags).detector
    assert second.threshold_uv < first.threshold_uv
    assert second.delay_ms == 480


def test_another_nights_hypnogram_is_never_fitted_to(data_dir, tmp_path, script, capsys):
    script(SURE[[3] * 16 + [0] * 8])
    recording, _ = deep_sleep(tmp_path, 12)
    stages = write_codes(tmp_path / "b.txt", [0] * 10 + [3] * 14)
    settings = tune(recording, tmp_path / "a.toml", "--hypnogram", stages)
    assert "the hypnogram is not used" in capsys.readouterr().out
    assert settings == tune(recording, tmp_path / "b.toml")


@pytest.mark.parametrize(("gain", "words"), [(-1, "upside down"), (0.1, "stream.scale")])
def test_a_wrong_polarity_or_scale_is_warned_of_and_left(data_dir, tmp_path, capsys, gain, words):
    recording, stages = deep_sleep(tmp_path, 15, gain)
    settings = tune(recording, tmp_path / "a.toml", "--hypnogram", stages)
    assert words in capsys.readouterr().out
    assert (settings.stream.invert, settings.stream.scale) == (False, 1)


def test_with_too_little_n3_nothing_is_changed(tmp_path, capsys):
    recording = write_edf(tmp_path / "a.edf", slow_waves(150))
    assert tune(recording, tmp_path / "a.toml") == load_settings(overrides=UCDDB_CHANNELS)
    assert "too little N3" in capsys.readouterr().out


def test_a_fitted_bias_names_its_stager_and_anothers_is_not_carried_on(
    data_dir, tmp_path, script, capsys
):
    script([[0, 0, 1 - p, p, 0] for p in [0.7] * 12 + [0.97] * 12])
    recording, _ = deep_sleep(tmp_path, 12)
    flags = "--hypnogram", write_codes(tmp_path / "b.txt", [2] * 12 + [3] * 12)
    first = tune(recording, tmp_path / "a.toml", *flags, "--set", "staging.model=gssc").staging
    assert (first.n3_bias < -1, first.n3_bias_model) == (True, "gssc")
    flags = "--config", tmp_path / "a.toml"
    assert tune(recording, tmp_path / "same.toml", *flags).staging == first
    assert "WARNING: staging.n3_bias" not in capsys.readouterr().out
    other = tune(recording, tmp_path / "other.toml", *flags, "--set", "staging.model=patanaik")
    assert (other.staging.n3_bias, other.staging.n3_bias_model) == (0, "")
    assert "n3_bias = 0.0  # kept at 0" in (tmp_path / "other.toml").read_text()
    assert "not known to be this stager's" in capsys.readouterr().out


@pytest.mark.parametrize(("bias", "is_left"), [(-0.5, True), (-2, False)])
def test_a_bias_of_no_known_stager_is_left_unless_it_hides_most_of_n3(
    data_dir, tmp_path, script, bias, is_left
):
    script([[0, 0, 0.2, 0.8, 0]] * 16)
    flags = "--set", f"staging.n3_bias={bias}"
    staging = tune(deep_sleep(tmp_path, 8)[0], tmp_path / "a.toml", *flags).staging
    assert staging.n3_bias == (bias if is_left else 0)
