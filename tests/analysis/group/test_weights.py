"""What each night and each participant weighs, and what leads the page."""

import json
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from closedloop import UserError, load_settings
from closedloop.analysis.comparison import compare
from closedloop.analysis.group.headline import headline_of, links_of, order_of
from closedloop.analysis.group.outcomes import read_outcomes
from closedloop.analysis.report import group_words
from closedloop.analysis.report.group_methods import group_methods
from closedloop.analysis.report.tables import comparison_tables
from closedloop.formats.study import Study, new_study
from tests.rigs.studies import command
from tests.rigs.written import K_COMPLEX_UV, answering, measured, noise_uv, targets, written_night

KINDS = 'protocol.trials=[{name="a"},{name="b"}]'


@pytest.fixture
def night(tmp_path):
    def make(participant, number, condition, uv=0.0, count=12, name=None, spoilt=0, **about):
        """Kind a has a response of `uv`. The first few sweeps may be `spoilt`."""
        trials = targets(count, kind=about.pop("kinds", "a"))
        own = [trial for trial in trials if trial.kind == "a"]
        eeg_uv = answering(noise_uv(max(120, 8 * count + 10)), own, uv / K_COMPLEX_UV)
        eeg_uv = answering(eeg_uv, trials[:spoilt], 9)
        about |= {"participant": participant, "night": number}
        about |= {} if "study" in about else {"condition": condition}
        out = tmp_path / (name or f"{participant}-{number}")
        return measured(written_night(out, eeg_uv, trials, **about))

    return make


def near(value):
    return pytest.approx(value, rel=0.03, abs=0.5)


def test_a_participants_nights_weigh_by_their_sweeps_and_alike_for_sleep(night):
    result = compare(
        [
            night("P1", 1, "stim", 100, count=1, stages=["N3"] * 4),
            night("P1", 2, "stim", 20, count=9, stages=["N2"] * 3 + ["N3"]),
            night("P1", 3, "sham", 0, count=3),
            night("P1", 4, "sham", 8, count=9),
        ]
    )
    assert result.differences["on_evoked_uv"].value == near(28 - 6)
    assert result.values["P1"]["stim"]["n3_min"] == 1.25
    assert result.values["P1"]["stim"]["on_sweeps"] == 5
    assert result.caveats == []


def test_a_participant_with_one_sweep_is_left_out_of_the_response_but_not_of_sleep(night):
    nights = [night(name, 1, "sham") for name in ("P1", "P2", "P3")]
    nights += [night("P1", 2, "stim", 20), night("P2", 2, "stim", 30, count=9)]
    result = compare([*nights, night("P3", 2, "stim", 200, count=1)])
    assert result.paired == ["P1", "P2"]
    assert result.differences["on_evoked_uv"].value == near(25)
    assert len(result.waves_uv()["stim"]) == 2
    assert (
        "3 participants each had stim and sham nights. The response is that of 2"
        in group_methods(result)
    )
    for measure, count in (
        ("n3_min", 3),
        ("on_aroused_percent", 3),
        ("on_block_spindle_power_db", 2),
    ):
        assert result.differences[measure].count == count
    assert result.caveats == [
        "P2's response rests on only 9 usable sweeps in stim.",
        "P3 is left out of the response, with 1 usable sweep in stim. Their sleep is still "
        "compared.",
    ]


@pytest.mark.parametrize("counts", [(9, 10, 30, 30, 30), (3, 4, 8, 8, 8)])
def test_ten_sweeps_are_enough_and_so_is_half_of_what_the_others_have(night, counts):
    nights = [
        night(f"P{i}", number, condition, count=count)
        for i, count in enumerate(counts)
        for number, condition in enumerate(("stim", "sham"))
    ]
    result = compare([night("A", 1, "stim"), *nights])
    assert result.paired == ["P1", "P2", "P3", "P4"]
    assert "A is left out of stim against sham, for lack of a night" in result.caveats[0]


def test_the_clusters_are_of_the_difference_and_not_of_the_wave_that_both_have(night):
    nights = [
        night(f"P{i}", number, condition, 100 + 5 * i - (10 + i) * (condition == "stim"))
        for i in range(7)
        for number, condition in enumerate(("stim", "sham"))
    ]
    (trough,) = [c for c in compare(nights).clusters["waveform"] if c.from_s < 0.55 < c.to_s]
    assert trough.summed_t > 0
    assert compare(nights[:4]).by_condition("on_evoked_uv")["sham"]["sd"] == near(5 / 2**0.5)


@pytest.mark.parametrize(("count", "is_told"), [(0, False), (1, True)])
def test_a_lone_participants_few_sweeps_are_told(night, count, is_told):
    result = compare([night("P1", 1, "stim", count=count), night("P1", 2, "sham")])
    assert result.caveats == ["P1's response rests on only 1 usable sweep in stim."] * is_told


def test_outside_a_study_a_night_is_its_folder_whatever_its_number(night):
    nights = [night("P1", None, "stim", name=name) for name in "ab"]
    assert compare(nights).nights["P1"]["stim"].value("on_targets") == 12


def test_a_resumed_nights_sleep_is_of_its_parts_on_one_clock(night):
    first = {"stages": ["W", "W", "W", "N2"], "events": [(30, "lights", "off")], "count": 0}
    second = {"stages": ["W", "R", "N2", "W"], "events": [(90, "lights", "on")], "count": 0}
    nights = [
        night("P1", 1, "stim", name="a", start_time="2026-01-01T23:00:00+00:00", **first),
        night("P1", 1, "stim", name="a/part-2", start_time="2026-01-02T00:05:00+01:00", **second),
    ]
    found = compare(nights[::-1]).nights["P1"]["stim"]
    wanted = {"time_in_bed_min": 6, "sleep_latency_min": 1, "unscored_min": 3}
    wanted |= {"rem_latency_min": 4, "wake_after_onset_min": 0.5, "total_sleep_min": 1.5}
    assert {name: found.value(name) for name in wanted} == wanted


def doubts(result):
    headline = headline_of(result)
    return " ".join(group_words.doubts(result, headline, order_of(result, headline.each)))


def test_unequal_rejections_are_told(night):
    sham = night("P1", 1, "sham", count=20)
    assert not doubts(compare([sham, night("P1", 2, "stim", count=20, spoilt=2)]))
    result = compare([sham, night("P1", 3, "stim", count=20, spoilt=8)])
    assert "took 40% of stim sweeps and 0% of sham sweeps" in doubts(result)
    assert result.differences["on_rejected_percent"].value == 40


def test_an_effect_of_night_order_is_told_from_that_of_stim(night):
    """Stim adds about 20 µV, and being the second night adds 30."""
    nights = []
    for i, own_uv in enumerate((18, 20, 22, 19, 21)):
        for number, condition in enumerate(("stim", "sham")[:: 1 if i < 3 else -1], 1):
            uv = own_uv * (condition == "stim") + 30 * (number == 2)
            nights.append(night(f"P{i}", number, condition, uv))
    result = compare(nights)
    order = order_of(result, result.stim_less_sham("on_evoked_uv"))
    assert (order.stim_first, order.sham_first) == (3, 2)
    assert (order.later_less_earlier.value, order.adjusted.value) == (near(30), near(20))
    each = np.array([*result.stim_less_sham("on_evoked_uv").values()])
    assert order.later_less_earlier.p == pytest.approx(stats.ttest_ind(each[:3], each[3:]).pvalue)
    assert order.adjusted.p == pytest.approx(stats.ttest_ind(each[:3], -each[3:]).pvalue)
    assert "Night order matters" in doubts(result)
    assert "Everyone had stim first" in doubts(compare(nights[:6]))


def test_a_first_night_that_was_repeated_later_counts_as_the_later(night):
    stim = night("P1", 1, "stim", start_time="2026-01-15T23:00:00+00:00")
    result = compare([stim, night("P1", 2, "sham", start_time="2026-01-08T23:00:00+00:00")])
    assert order_of(result, {"P1": 0.0}).sham_first == 1
    rehearsed = night(
        "P1", 1, "stim", name="a", start_time="2026-01-15T23:00:00+00:00", mode="demo"
    )
    sham = night("P1", 2, "sham", name="b", start_time="2026-01-08T23:00:00+00:00", mode="demo")
    assert order_of(compare([rehearsed, sham]), {"P1": 0.0}).stim_first == 1
    third = night("P1", 3, "sham", start_time="2026-01-30T23:00:00+00:00")
    order = order_of(compare([*result.used, third]), {"P1": 0.0})
    assert (order.stim_first, order.sham_first) == (0, 0)


@pytest.mark.parametrize(
    ("trials", "with_sham", "uv"), [("b", 1, 0), ("ba", 1, -30), ("ab", 0, 40)]
)
def test_the_primary_measure_may_be_of_one_kind_or_of_two(night, trials, with_sham, uv):
    plan = [KINDS, "analysis.primary=on_evoked_uv", f"analysis.primary_trials={[*trials]}"]
    nights = [night("P1", 1, "stim", 40, kinds="ab", overrides=plan)]
    nights += [night("P1", 2, "sham", 10, kinds="ab", overrides=plan)] * with_sham
    found = headline_of(compare(nights))
    assert (found.estimate.value, found.is_less_sham) == (near(uv), with_sham)


def test_a_score_is_set_against_the_response(night, tmp_path):
    scores = {10: 3, 20: 1, 30: 7, 40: 8}
    nights = [
        night(f"P{uv}", n, c, uv * n) for uv in scores for n, c in enumerate(("sham", "stim"))
    ]
    rows = [f"P{uv},{n},{5 + n * score},1" for uv, score in scores.items() for n in (0, 1)]
    (tmp_path / "a.csv").write_text("\n".join(["participant,night,a,same", *rows]))
    result = compare(nights, read_outcomes(tmp_path / "a.csv"))
    link, flat = links_of(result, headline_of(result))
    test = stats.pearsonr([*scores], [*scores.values()])
    wanted = test.statistic, *test.confidence_interval(), test.pvalue
    assert (link.r, link.low, link.high, link.p) == pytest.approx(wanted, abs=0.01)
    assert (link.points["P30"], np.isnan(flat.r)) == ((near(30), 7), True)
    three = compare(nights[2:], read_outcomes(tmp_path / "a.csv"))
    assert np.isnan(links_of(three, headline_of(three))[0].r)
    of_score = replace(headline_of(result), measure="outcome:a", each={})
    assert links_of(result, of_score)[0] == link


def test_the_plans_primary_measure_leads_and_a_late_change_is_told(night, tmp_path, monkeypatch):
    monkeypatch.setattr("closedloop.analysis.report.pages.night_figures", lambda night: {})
    monkeypatch.setattr("closedloop.analysis.report.pages.group_figures", lambda result: {})
    monkeypatch.setattr("closedloop.analysis.report.plots.store", lambda *_: defaultdict(str))
    folder = tmp_path / "study"
    new = "study", "new", "--participants", 1, "--out", folder
    assert command(*new, "--set", "analysis.primary=N3_percent") == 0
    study = Study(folder)
    for number in study.nights:
        own = study.allocation("P01", number)
        stages = ["N3" if own.condition == "stim" else "N2", "N3"] * 2
        about = {"id": study.id, "code": own.code, "folder": str(folder)}
        out = night("P01", number, "", name=f"study/{number}", study=about, stages=stages)
        study.log("started", own, out.session.folder)
    study.unblind()

    def told():
        assert command("report", folder) == 0
        return json.loads((folder / "comparison.json").read_text(encoding="utf-8"))

    first = told()
    assert first["flow"][0]["analysed"] == ["P01"]
    assert (first["primary"]["measure"], first["primary"]["value"]) == ("N3_percent", 50)
    assert "after unblinding" not in first["methods"]
    page = (folder / "comparison.html").read_text(encoding="utf-8")
    assert page.index("N3, % of sleep") < page.index("allocated") < page.index("exploratory")
    change = "--set", "analysis.primary=outcome:pairs", "--reason", "It looks better"
    assert command("study", "amend", folder, *change) == 0
    second = told()
    assert second["flow"][0]["analysed"] == []
    assert "It needs --outcomes" in second["answer"]
    assert second["caveats"][0] == "The primary measure was changed after unblinding."


def test_nights_that_name_different_primary_measures_have_none(night):
    stim = night("P1", 1, "stim", overrides=["analysis.primary=n3_min"])
    result = compare([stim, night("P1", 2, "sham")])
    assert not headline_of(result).is_primary
    assert "different primary measures" in doubts(result)


@pytest.mark.parametrize(
    ("overrides", "told"),
    [
        (["analysis.primary=on_evokd_uv"], 'Did you mean "on_evoked_uv"'),
        (
            [KINDS, "analysis.primary=n3_min", "analysis.primary_trials=a"],
            "a measure after targets",
        ),
        ([KINDS, "analysis.primary=on_evoked_uv", "analysis.primary_trials=c"], '"c" is not in'),
        ([KINDS, "analysis.primary=on_evoked_uv", "analysis.primary_trials=[a,a]"], "twice"),
    ],
)
def test_a_primary_measure_that_no_report_could_give_is_refused(overrides, told):
    with pytest.raises(UserError, match=told):
        load_settings(overrides=overrides)


def test_a_design_with_no_sham_has_on_less_off_and_its_methods(night, tmp_path):
    plan = ["analysis.primary=on_less_off_evoked_uv"]
    nights = [night("P9", 1, "sham", overrides=plan)]
    for uv in (30, 50):
        trials = targets(12, type=("on", "off"))
        eeg_uv = answering(noise_uv(120), trials[::2], uv / K_COMPLEX_UV)
        about = {"participant": f"P{uv}", "condition": "stim", "overrides": plan}
        nights.append(measured(written_night(tmp_path / str(uv), eeg_uv, trials, **about)))
    result = compare(nights)
    assert headline_of(result).estimate.value == near(40)
    assert result.caveats == [
        "Nobody has both a stim and a sham night.",
        "Left out, for lack of a stim night: P9.",
    ]
    assert comparison_tables(result)["stim_alone"].rows[0][1] == "2"
    methods = group_methods(result, (), headline_of(result))
    assert methods.startswith("2 participants each had stim nights alone.")
    assert "sham" not in methods


def test_a_study_with_only_its_stim_nights_counts_who_has_on_less_off(tmp_path):
    study = new_study(tmp_path, 2)
    for name, types in (("P01", ("on", "off")), ("P02", ("on",))):
        number = next(n for n in study.nights if study.allocation(name, n).condition == "stim")
        own = study.allocation(name, number)
        about = {"participant": name, "night": number}
        about["study"] = {"id": study.id, "code": own.code, "folder": str(tmp_path)}
        out = written_night(tmp_path / name, noise_uv(120), targets(12, type=types), **about)
        study.log("started", own, out)
    study.unblind()
    assert command("report", tmp_path) == 0
    told = json.loads((tmp_path / "comparison.json").read_text(encoding="utf-8"))
    assert told["flow"][0]["analysed"] == ["P01"]


def test_whoever_lacks_the_primary_measure_is_named(night):
    plan = {"kinds": "ab", "overrides": [KINDS, "analysis.primary=on_evoked_uv"]}
    plan["overrides"].append("analysis.primary_trials=[a,b]")
    counts = {"P1": 12, "P2": 12, "P3": 2}
    result = compare([night(name, 1, "stim", count=n, **plan) for name, n in counts.items()])
    assert doubts(result) == "Left out of the primary measure, with too little or none of it: P3."


def test_shifts_of_phase_by_half_a_turn_do_not_cancel(night):
    nights = []
    for i, shift_deg in enumerate((165, 195, 170, 190, 175, 189)):
        for number, condition in enumerate(("stim", "sham")[:: (-1) ** i], 1):
            nights.append(own := night(f"P{i}", number, condition))
            phase_deg = (59 * i + shift_deg * (condition == "stim")) % 360.0
            own.responses.values["coupling_phase_deg"] = np.full(12, phase_deg)
    result = compare(nights)
    found = result.difference("on_coupling_phase_deg")
    assert (found.value % 360, found.high - found.low) == pytest.approx((180.7, 26), abs=1)
    spread_deg = stats.circstd(59 * np.arange(6), 360)
    assert result.by_condition("on_coupling_phase_deg")["sham"]["sd"] == pytest.approx(spread_deg)
