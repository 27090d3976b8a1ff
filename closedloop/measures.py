"""The measures that a comparison gives, and their names in words. docs/report.md defines them."""

from typing import TypeVar

from closedloop.stages import STAGES

Value = TypeVar("Value")

OF_SWEEP = {
    "evoked_uv": "Evoked wave (late peak less trough), µV",
    "slow_wave_power_db": "Slow-wave power (0.5–4 Hz), dB",
    "spindle_power_db": "Spindle power (11–16 Hz), dB",
}
AROUSED = "aroused_percent"
REJECTED = "rejected_percent"
OF_RESPONSE = OF_SWEEP | {AROUSED: "Targets with an arousal within 3 s, %"}
OF_EVENTS = {
    "oscillations_per_min": "Slow oscillations a minute",
    "oscillation_uv": "Slow oscillations' amplitude, µV",
    "spindles_per_min": "Spindles a minute",
    "spindle_uv": "Spindles' amplitude, µV",
    "coupled_percent": "Slow oscillations with a spindle, %",
    "coupling_ndpac": "Strength of coupling (ndPAC)",
    "coupling_phase_deg": "Phase of the spindle band's peak, °",
}
OF_TARGET = OF_RESPONSE | {REJECTED: "Sweeps rejected, %"} | OF_EVENTS
OF_SLEEP = {
    "time_in_bed_min": "Time in bed, min",
    "sleep_latency_min": "Sleep latency, min",
    "total_sleep_min": "Total sleep time, min",
    "efficiency_percent": "Sleep efficiency, %",
    "wake_after_onset_min": "Wake after sleep onset, min",
    "rem_latency_min": "REM latency from sleep onset, min",
    **{f"{stage}_min": f"{stage}, min" for stage in STAGES},
    "unscored_min": "Unscored, min",
    **{f"{stage}_percent": f"{stage}, % of sleep" for stage in STAGES[1:]},
    "awakenings_per_hour": "Awakenings an hour of sleep",
    "stage_changes_per_hour": "Stage changes an hour of sleep",
}
OF_STRETCHES = {
    "on_block_slow_wave_power_db": "Slow-wave power over whole blocks, dB",
    "on_block_spindle_power_db": "Spindle power over whole blocks, dB",
    "nrem_slow_wave_power_db": "Slow-wave activity over all N2 and N3, dB",
}


def prefixed(prefix: str, values: dict[str, Value]) -> dict[str, Value]:
    return {prefix + name: value for name, value in values.items()}


AFTER_ON = prefixed("on_", OF_TARGET)
"""These can be had for one kind of trial, too."""
WITHIN_NIGHT = prefixed("on_less_off_", OF_RESPONSE)
NREM_EVENTS = prefixed("nrem_", OF_EVENTS)
LABELS = {
    **AFTER_ON,
    **WITHIN_NIGHT,
    **OF_STRETCHES,
    **NREM_EVENTS,
    **OF_SLEEP,
    "n3_min": "N3, min",
    "on_targets": "On targets",
    "on_sweeps": "Sweeps analysed",
}
OUTCOME = "outcome:"
"""What comes before the name of one of the lab's own scores."""


def label_of(measure: str) -> str:
    return OF_TARGET.get(measure) or LABELS.get(measure) or measure.removeprefix(OUTCOME)


def on_channel(measure: str, channel: str) -> str:
    return f"{measure}:channel={channel}"
