"""The many ways of writing a sleep stage, and the events that are surely none."""

import re
from collections.abc import Mapping
from functools import lru_cache

from closedloop.errors import UserError
from closedloop.stages import STAGES, UNKNOWN

NO_STAGE = "-"  # in `--codes`, marks a label as some other event
MAX_TEXT = 80  # of a longer label or cell, no more is looked at

_WORDS = {
    "W": "w wk wake awake wakefulness s0 n0 wach eveil",
    "N1": "n1 s1 nrem1 nonrem1",
    "N2": "n2 s2 nrem2 nonrem2",
    "N3": "n3 s3 nrem3 nonrem3 n4 s4 nrem4 nonrem4 sws",
    "R": "r rem",
    UNKNOWN: "? u uns unscored notscored unstaged notstaged unscorable unknown undefined no ns "
    "indeterminate na nan none l mt movementtime",
}
_MARKS = {"m", "movement", "mvt", "a", "art", "artefact", "artifact", "artefakt", "bewegung"}
_STAGE_OF = {word: stage for stage, words in _WORDS.items() for word in words.split()}
_STAGE_OF |= dict.fromkeys(_MARKS, UNKNOWN)
_FILLERS = re.compile(r"sleep|stage(?!d)|stadium|stade|[^a-z0-9?]+")
_SAYS_STAGE = re.compile(r"stage(?!d)|stadium|stade|^sleep[-_ ]")
_LIKE_STAGE = re.compile(
    r"stag|stadi|^(n|s|nrem|non.?rem|rem|sws|deep|light|core|wake?|sleep)[-_ ]?(\d.*|sleep)?$"
)
_OTHER_EVENTS = re.compile(
    r"lights?[-_ ]?(on|off|out)|licht|arous|apn|hypop|desat|snor|posit|supine|prone|upright|"
    r"limb|\bleg|\bplm|\blm\b|spindle|complex|record|impedan|calib|\bm?cap\b|\bnote|comment|"
    r"rera|cardia|spo2|analysis|^(left|right|bad)"
)
_OUR_EVENTS = re.compile(  # in exports, whose hypnogram is the live one; a stage's name may follow
    r"(trial|level_db|mistimed|override|channel|expert|level|masking|pause|pulse|fault|marker)/"
)
_UNSCORED_NUMBERS = dict.fromkeys((-2, -1, 6, 7, 8, 9), UNKNOWN)
PRESETS = {
    "aasm": dict(enumerate(STAGES)) | _UNSCORED_NUMBERS,
    "rk": dict(enumerate(("W", "N1", "N2", "N3", "N3", "R"))) | _UNSCORED_NUMBERS,
}
_NUMBER = re.compile(r"[+-]?\d{1,4}([.,]\d*)?(e[+-]?\d\d?)?", re.IGNORECASE)

Codes = Mapping[int | str, str]  # the user's own meanings: of numbers, and of words in lower case


def _word(label: str) -> str:
    text = label.partition("|")[0].lower().replace("é", "e")
    word = _FILLERS.sub("", text)
    is_numbered = "sta" in text and word in ("0", "1", "2", "3", "4")
    return f"s{word}" if is_numbered else word


@lru_cache
def stage_of(label: str) -> str | None:
    """Read a stage that is written in words, such as `Sleep stage 4`, `n3` or `Wake|0`."""
    word = "" if label.startswith("#") else _word(label)  # a spreadsheet's error
    return None if word == "no" and not says_stage(label) else _STAGE_OF.get(word)


def says_stage(label: str) -> bool:
    return _SAYS_STAGE.search(label.lower()) is not None


def is_mark(label: str) -> bool:
    """`Movement` and `Artefact` are an epoch's score in some files, and brief events in others."""
    return _word(label) in _MARKS and not says_stage(label)


def is_other_event(label: str) -> bool:
    return _OTHER_EVENTS.search(label.lower()) is not None


def is_like_stage(label: str) -> bool:
    return _LIKE_STAGE.search(label.strip().lower()) is not None


def number_of(label: str) -> int | None:
    if not _NUMBER.fullmatch(text := label.strip().replace("−", "-")):
        return None
    value = float(text.replace(",", "."))
    return int(value) if value.is_integer() else None


def is_label(label: str) -> bool:
    return stage_of(label) is not None or number_of(label) is not None


@lru_cache
def is_score(label: str) -> bool:
    return is_label(label) and not is_mark(label)


def meaning_of(label: str, codes: Codes) -> str | None:
    """Return the stage of a label, `NO_STAGE`, or None if it is not known."""
    if own := codes.get(label.strip().lower()):
        return own
    if _OUR_EVENTS.match(label):
        return NO_STAGE
    if (number := number_of(label)) is not None:
        return codes.get(number)
    if says_stage(label) and not stage_of(label) and (digits := _word(label)).isdecimal():
        return codes.get(int(digits))
    return stage_of(label)


def parse_codes(text: str) -> Codes:
    """Read `aasm`, `rk`, or pairs such as `0=W,1=N1,8=?,Deep=N3,Cough=-`, perhaps after either."""
    codes: dict[int | str, str] = {}
    for pair in re.split("[,;]", text):
        if preset := PRESETS.get(pair.strip().lower()):
            codes.update(preset.items())
            continue
        left, _, right = (part.strip() for part in pair.rpartition("=" if "=" in pair else ":"))
        stage = NO_STAGE if right == NO_STAGE else stage_of(right)
        if not left or stage is None:
            raise UserError(
                f"--codes takes aasm, rk, or pairs such as 0=W,1=N1,4=R,9=?; not {pair.strip()!r}."
            )
        number = number_of(left)
        codes[left.lower() if number is None else number] = stage
    return codes
