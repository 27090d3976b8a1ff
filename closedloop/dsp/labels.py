"""What a channel's label says: its electrodes, and what kind of signal it is."""

import re
from collections.abc import Sequence

_TYPE = r"(?:eeg|eog|emg|ecg|pol)"
_TYPE_PREFIX = re.compile(rf"^{_TYPE}(?:[ _:]+(?=\S)|-(?=[a-z]))")
_TYPE_AROUND = re.compile(r"^e[eo]g ?[(\[](.+)[)\]]$|^(.+?)[ _]+[(\[]?e[eo]g[)\]]?$")
_SEPARATOR = re.compile(r"\s*[-–:/_]\s*|\s+")
_SCALP = r"(?:fp|af|fc|ft|cp|po|tp|f|c|p|o|t)(?:z|\d{1,2})"
_ELECTRODE = rf"(?:{_SCALP}|[ame][12]|loc|roc)"
_RUN_TOGETHER = re.compile(rf"(?:e[eo]g)?({_ELECTRODE})({_ELECTRODE})?")
_NO_REFERENCE = {"ref", "org", "le"}
EARS = {"a1": "m1", "a2": "m2"}
EYES = {"loc": "e1", "roc": "e2", "pg1": "e1", "pg2": "e2"}


def electrodes(label: str, aliases: dict[str, str]) -> tuple[str, ...]:
    """`EEG F3-A2`, `f3:a2` and `F3A2` are all `("f3", "a2")`."""
    text = label.strip().lower().rstrip(".")
    if around := _TYPE_AROUND.fullmatch(text):
        text = around[1] or around[2]
    parts = _SEPARATOR.split(_TYPE_PREFIX.sub("", text))
    if together := _RUN_TOGETHER.fullmatch(parts[0]):
        parts[:1] = filter(None, together.groups())
    if len(parts) == 2 and parts[1] in _NO_REFERENCE:
        parts.pop()
    return tuple(aliases.get(part, part) for part in parts)


def is_geodesic(labels: Sequence[str]) -> bool:
    """EGI's nets number their electrodes from E1, so E1 and E2 are not the eyes."""
    return any(electrodes(label, {}) == ("e9",) for label in labels)


def is_scalp(electrode: str) -> bool:
    return re.fullmatch(_SCALP, electrode) is not None


def is_scalp_label(label: str) -> bool:
    """Tell whether a label names a 10-10 scalp electrode, with or without a reference."""
    parts = electrodes(label, {})
    return len(parts) <= 2 and is_scalp(parts[0])


def has_no_reference(label: str) -> bool:
    return len(electrodes(label, {})) == 1


def may_be_reference(label: str) -> bool:
    """Caps are referenced on the midline, or on a lead with no place. Some send it too."""
    is_midline = electrodes(label, {})[0].endswith("z")
    return has_no_reference(label) and (is_midline or not is_scalp_label(label))


def is_upside_down(label: str) -> bool:
    """Tell whether a label puts a mastoid before a scalp electrode, as in `M2-F3`."""
    parts = electrodes(label, EARS)
    return len(parts) == 2 and parts[0] in ("m1", "m2") and is_scalp(parts[1])


def channel_type(label: str) -> str:
    """Tell from a voltage's label whether it is EOG, EMG, ECG or, by default, EEG."""
    if electrodes(label, EYES)[0] in ("e1", "e2") or "eog" in label.lower():
        return "EOG"
    if re.search("emg|chin", label.lower()):
        return "EMG"
    return "ECG" if re.search("e[ck]g", label.lower()) else "EEG"


def is_eeg_label(label: str) -> bool:
    """Tell whether a label says that it is EEG. Most that do not are something else."""
    if channel_type(label) != "EEG" or re.search(r"imp|ohm", label.lower()):
        return False
    return is_scalp_label(label) or is_upside_down(label) or "eeg" in label.lower()
