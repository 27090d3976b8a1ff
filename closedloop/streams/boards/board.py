"""One board, through BrainFlow. Only the bridge's own process imports this."""

import importlib.resources
from contextlib import suppress
from pathlib import Path

from brainflow import BoardIds, BoardShim, BrainFlowError, BrainFlowInputParams, board_shim

from closedloop.arrays import Floats
from closedloop.dsp.montage import relabelled
from closedloop.errors import UserError, nearest
from closedloop.streams.boards.request import Request, plain_name

# Under Python 3.11, BrainFlow fails to find its own library, unless setuptools is an old one.
board_shim.files = lambda _: importlib.resources.files("brainflow")
BoardShim.disable_board_logger()

_IDS = {plain_name(board.name): board.value for board in BoardIds if board != BoardIds.NO_BOARD}
_KINDS = ("eeg", "eog", "emg", "ecg")
# The names that BrainFlow has for other boards are those of one cap, not of a lab's own wiring.
_FIXED_ELECTRODES = ("muse", "crown", "notion", "brainbit", "enophone")
_NEEDS = {
    "playback": ("file", "master_board"),
    "streaming": ("ip_address", "ip_port", "master_board"),
    **dict.fromkeys(("cyton", "cyton-daisy", "ganglion"), ("serial_port",)),
    **{name: ("serial_port",) for name in _IDS if name.endswith("-bled")},
}
_BUFFER_S = 60


class Board:
    """Making one checks the request, and touches no device until `open`."""

    def __init__(self, request: Request) -> None:
        self.name = _name_of(request.board)
        inputs = {key: value for key, value in request.inputs.items() if value != ""}
        if missing := [key for key in _NEEDS.get(self.name, ()) if key not in inputs]:
            flags = " and ".join(f"--{key.replace('_', '-')}" for key in missing)
            raise UserError(f"{self.name} needs {flags}.")
        master = self.name
        if "master_board" in _NEEDS.get(self.name, ()):
            master = _name_of(str(inputs["master_board"]))
        inputs["master_board"] = BoardIds.NO_BOARD.value if master == self.name else _IDS[master]
        about = BoardShim.get_board_descr(_IDS[master])
        self._rows = sorted({row for kind in _KINDS for row in about.get(f"{kind}_channels", ())})
        if not self._rows:
            raise UserError(f"{master} has no EEG, EOG, EMG or ECG channels. Choose another board.")
        self._counter_row = about["package_num_channel"]
        self.rate_hz = float(about["sampling_rate"])
        own = [f"#{i + 1}" for i in range(len(self._rows))]
        if master.startswith(_FIXED_ELECTRODES) or master == "synthetic":
            own = about["eeg_names"].split(",")
        self.labels = _labels(self.name, own, request.labels)
        self.samples: int | None = None
        """How many a playback file holds."""
        if self.name == "playback":
            self.samples = _count_lines(Path(str(inputs["file"])), master, about["num_rows"])
        parameters = BrainFlowInputParams()
        vars(parameters).update(inputs)
        self._shim = BoardShim(_IDS[self.name], parameters)

    def open(self, already_sent: int) -> None:
        """A file goes on from where it was."""
        try:
            self._shim.prepare_session()
            if self.samples:
                percent = 100 * (already_sent + 0.5) / (self.samples + 1)  # its end is a line too
                self._shim.config_board(f"set_index_percentage:{percent}")
            self._shim.start_stream(round(_BUFFER_S * self.rate_hz))
        except BrainFlowError as error:
            raise UserError(
                f"{self.name} does not connect (BrainFlow: {str(error).partition(':')[0]}). Switch "
                "it on, close any other program that uses it, and check its port or address."
            ) from None

    def read(self) -> tuple[Floats, Floats]:
        """Return what has come, as (channels, samples) in µV, and each sample's packet number."""
        rows = self._shim.get_board_data()
        return rows[self._rows], rows[self._counter_row]

    def close(self) -> None:
        with suppress(BrainFlowError):
            self._shim.release_session()


def _name_of(asked: str) -> str:
    for name, number in _IDS.items():
        is_named = plain_name(asked).replace("-", "") == name.replace("-", "")
        if is_named or asked.strip() == str(number):
            return name
    if asked.strip().lstrip("-").isdigit():
        raise UserError(f"BrainFlow has no board {asked}. It has: {', '.join(sorted(_IDS))}.")
    raise UserError(f'BrainFlow has no board "{asked}". Try {nearest(plain_name(asked), _IDS)}.')


def _labels(board: str, own: list[str], given: tuple[str, ...]) -> tuple[str, ...]:
    """A fixed electrode may gain its reference, but no name left over from another amplifier."""
    if len(given) > len(own):
        raise UserError(f"--labels has {len(given)} names, but there are {len(own)} channels.")
    labels = relabelled(own, given)
    if board.startswith(_FIXED_ELECTRODES) and [name.split("-")[0] for name in labels] != own:
        raise UserError(
            f"{board} has the electrodes {', '.join(own)}, not {', '.join(labels)}. "
            'Give --labels "".'
        )
    return labels


def _count_lines(path: Path, master: str, columns: int) -> int:
    """BrainFlow passes over a line of another length in silence."""
    if not path.is_file():
        raise UserError(f"There is no file {path}. Give --file one that BrainFlow wrote.")
    number = 0
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            if (found := len(line.replace(b",", b"\t").strip().split(b"\t"))) != columns:
                raise UserError(
                    f"Line {number} of {path} has {found} column(s), but {master} writes "
                    f"{columns}, between tabs. Give --master-board the board that wrote it, or "
                    "mend the line."
                )
    if number == 0:
        raise UserError(f"{path} is empty. Give --file one that BrainFlow wrote.")
    return number
