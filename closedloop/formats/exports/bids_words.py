"""What a BIDS data set says of itself. It is true of every night, so it can't unblind one."""

README = """\
Sleep EEG, exported by closedloop, a controller for closed-loop acoustic stimulation.

Each night is a session. A night that was interrupted and resumed has a run for each part.
The signals are BrainVision float32. Where samples were lost, the last one is repeated.

events.json describes the events. `on` targets are played in stim and pass in silence in sham: see
`condition` in scans.tsv. `off` targets are always silent. A night that was exported for a blinded
scorer has no targets, stages or condition.

closedloop does not know the authors, the licence, the institution, the amplifier, the reference or
the mains frequency. Add them to dataset_description.json and the _eeg.json files before sharing.
"""
TASK = "Sleep. Any targets of closed-loop acoustic stimulation are listed as events."
SCANS = {
    "condition": {
        "Description": "Whether `on` targets were played (stim) or passed in silence (sham). It is "
        "`blinded` while the study is, and n/a in an export for a scorer."
    }
}
EVENTS = {
    "trial_type": {
        "Description": "`on` and `off` targets at their onsets, with /mistimed where one began, "
        "but perhaps not on time, and /late or /cancelled where it did not; the live stages, as "
        "`Sleep stage N3`, and an expert's, as `expert/N3`; gaps, faults, changes of the phase "
        "channel, and what the operator did."
    },
    "detail": {"Description": "A note's or a fault's text, or a target's place in its train."},
    "trial": {"Description": "A target's kind of trial, as the protocol names it."},
    "sound": {"Description": "A target's sound, also if it passed in silence."},
    "level_db": {
        "Description": "A target's level as played, or as it would have been in sham and in `off` "
        "blocks; n/a for a silent cue. In a level or masking row, the level from there on. "
        "0 is the sound card's full scale.",
        "Units": "dB",
    },
    "StimulusPresentation": {"SoftwareName": "closedloop"},
}
