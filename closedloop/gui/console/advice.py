"""What to do about each kind of fault, at night and in a line."""

from closedloop.gui.wording import for_window
from closedloop.live.snapshot import Snapshot

_RESTART = "To change a setting, stop and start the night again."
ADVICE = {
    "stale_data": "Check the amplifier, and its LSL app. The night goes on by itself.",
    "rate": _RESTART,
    "bursts": "The night then goes on by itself.",
    "units": _RESTART,
    "channels": "Restore the channels in the amplifier's app.",
    "audio": "Check the sound card's plug, and close other programs. Sound returns by itself.",
    "stager": "It is being restarted. Meanwhile you can score the sleep yourself.",
    "detector": "The recording goes on. If it stays so, stop and start the night again.",
    "slow_detector": "Its targets are lost. Close other programs.",
    "disk": "Free space on the disk. The EEG waits in memory.",
    "internal": "The recording goes on. For sounds, stop and start the night again.",
    "timestamps": "Nothing needs doing tonight.",
    "latency": "Sounds go on, but few.",
    "channel": "Check that electrode and its lead.",
    "polarity": "Sounds go on: pause if in doubt.",
    "trigger": "Plug the trigger box in again, or close the program that has it.",
    "markers": "Start the program that sends them.",
}


def banner_text(state: Snapshot) -> str:
    faults = zip(state.faults, state.fault_reasons, strict=True)
    return "\n".join(f"{for_window(text).rstrip('.')}. {ADVICE[why]}" for text, why in faults)
