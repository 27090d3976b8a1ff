"""The Methods paragraph of a comparison."""

from collections.abc import Sequence

from closedloop.analysis import extra
from closedloop.analysis.comparability import name_of
from closedloop.analysis.comparison import ENOUGH, Comparison
from closedloop.analysis.group import clusters
from closedloop.analysis.group.headline import Headline, order_of
from closedloop.analysis.night import Night
from closedloop.analysis.report.group_words import controls_of, measure_text, rejections
from closedloop.analysis.report.methods import protocol_of_group
from closedloop.analysis.response import events
from closedloop.analysis.response.artefacts import FAST_OVER_USUAL, max_peak_uv
from closedloop.analysis.response.responses import QUIET_BEFORE_S, are_single
from closedloop.measures import NREM_EVENTS


def group_methods(
    result: Comparison, amendments: Sequence[str] = (), headline: Headline | None = None
) -> str:
    names = result.told_of
    nights = [night for night in result.used if night.identity.participant in names]
    stim = [night for night in nights if night.identity.condition == "stim"]
    if not stim:
        return ""
    sources = {"an expert's hypnogram" if n.by_expert else n.stage_source for n in nights}
    had = "stim and sham nights" if result.complete else "stim nights alone"
    sentences = [
        f"{len(names)} participants each had {had}."
        if len(names) > 1
        else f"One participant had {had}.",
        f"The response is that of {len(result.paired)} of them."
        if 0 < len(result.paired) < len(names)
        else "",
        *protocol_of_group([n.session for n in stim], [n.session for n in nights]),
        *amendments,
        f"The protocol is told here as it was in {name_of(stim[0])}." if amendments else "",
        f"For analysis, stages came from {' or '.join(sorted(sources))}.",
        *_sweeps(result, stim[0]),
        *_events(result),
        *_statistics(result, headline),
    ]
    return " ".join(filter(None, sentences))


def _sweeps(result: Comparison, first: Night) -> list[str]:
    counts = [
        f"{(own > 0).sum()} of {len(own)} in {c}"
        for c, own in rejections(result).items()
        if len(own)
    ]
    rejected = ", and ".join(counts) or "there were none"
    controls = controls_of(result)
    return [
        f"Sweeps of {first.session.settings.channels.phase} (0.1–30 Hz, −2 to 5 s) were taken "
        f"around targets that began a train, with no other in the {QUIET_BEFORE_S:g} s before.",
        f"Those with a gap, a flat signal, an arousal, an amplitude beyond "
        f"±{max_peak_uv(first.session):g} µV, or activity at 20–40 Hz or above 35 Hz over "
        f"{FAST_OVER_USUAL:g} times the usual were rejected ({rejected}).",
        "The evoked wave was the mean at 0.85–1.15 s less that at 0.4–0.7 s, and power was taken "
        "over 0–3 s at 0.5–4 and 11–16 Hz.",
        "Sweeps were kept whatever their stage.",
        "Spindles were not measured where another sound followed within 2.5 s."
        if are_single(first.session)
        else "",
        f"Control trials ({', '.join(controls)}) were analysed apart." if controls else "",
    ]


def _events(result: Comparison) -> list[str]:
    if not any(name in result.differences for name in NREM_EVENTS):
        return []
    return [
        f"Spindles (12–15 Hz) and slow oscillations (0.3–1.5 Hz, at least {events.MIN_SWING_UV} "
        f"µV) were detected on that channel by YASA {extra.version_of('yasa')}, at its defaults "
        f"but for a broad band from {events.BROAD_HZ[0]:g} Hz, and upper limits of amplitude that "
        "were those of the rejection.",
        "Coupling was the normalised direct phase-amplitude coupling to 12–16 Hz within 1 s of "
        "each trough, and the share of troughs within 1.2 s of a spindle's peak.",
    ]


def _statistics(result: Comparison, headline: Headline | None) -> list[str]:
    sentences = [
        "Each participant's mean over on targets in sham was taken from that in stim."
        * bool(result.complete),
        "Kinds of trial were contrasted within participants." * (len(result.kinds) > 1),
        "Each EEG channel was measured alike, with its own rejections." * bool(result.places),
        f"A mean of under {ENOUGH} sweeps was left out if the median participant had over twice as "
        "many.",
        "Tests are two-sided paired t-tests, with 95% intervals and Cohen's dz, and with no "
        "correction for the number of measures.",
        "Night order was tested by a two-sample t-test between the orders (Hills and Armitage)."
        * bool(headline and order_of(result, headline.each).adjusted.count > 1),
        "Differences in scores were correlated with those in the response by Pearson's r."
        * (bool(result.scores) and len(result.complete) > 3),
    ]
    if headline and headline.is_primary:
        name = measure_text(headline.measure, headline.trials)
        sentences += [
            f"The primary measure was: {name}. All others are exploratory.",
            *headline.doubts,
        ]
    if result.clusters:
        from_s, to_s = clusters.SPAN_S
        sentences.append(
            f"The waveform and the time-frequency map (Morlet wavelets, 1–24 Hz, in dB over −1.5 "
            f"to −0.5 s) were each tested at {from_s:g}–{to_s:g} s by the cluster permutation test "
            f"of MNE {extra.version_of('mne')} (summed t, threshold p 0.05, up to "
            f"{clusters.PERMUTATIONS} sign flips), at an alpha of {clusters.ALPHA:g}."
        )
    return sentences
