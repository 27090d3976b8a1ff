"""What each kind of box expects. The facts come from labs' code; no box has been tried."""

import errno
import time
from contextlib import suppress
from dataclasses import dataclass

from closedloop.errors import UserError
from closedloop.settings import TriggerSettings
from closedloop.streams.lsl import now_s

SETTLE_S = 2.0  # opening its port resets an Arduino for about this long
_WRITE_TIMEOUT_S = 3.0  # pyserial also times out on a byte that it wrote just before a stall


@dataclass(frozen=True, kw_only=True)
class _Kind:
    baud: int
    needs_reset: bool
    """Without a 0 in between, the same code twice is not seen."""
    on_closing: int | None = None


_KINDS = {
    "plain": _Kind(baud=115_200, needs_reset=True),
    "triggerbox": _Kind(baud=2_000_000, needs_reset=True, on_closing=255),
    "biosemi": _Kind(baud=115_200, needs_reset=False),
    "mmbt-s": _Kind(baud=9_600, needs_reset=True),
}


class Box:
    """An open port. Any call can wait, and raises `OSError` if the box has gone."""

    def __init__(self, settings: TriggerSettings) -> None:
        import serial  # a night without triggers needs none of this

        self._kind = _KINDS[settings.kind]
        self._pulse_s = settings.pulse_ms / 1000
        baud = settings.baud or self._kind.baud
        try:
            self._port = serial.Serial(
                settings.port, baud, write_timeout=_WRITE_TIMEOUT_S, exclusive=True
            )
        except ValueError as error:
            raise OSError(str(error)) from None
        if self._kind.needs_reset:
            self._write(0)

    def pulse(self, code: int) -> float:
        """Return the LSL time by which the code had been written."""
        self._write(code)
        written_s: float = now_s()
        if self._kind.needs_reset:
            time.sleep(self._pulse_s)
            self._write(0)
        return written_s

    def check(self) -> None:
        """Notice an unplugged box between pulses. Also drop what a box may send back."""
        self._port.read(self._port.in_waiting)

    def close(self) -> None:
        with suppress(OSError):
            if self._kind.on_closing is not None:
                self._write(self._kind.on_closing)
        with suppress(OSError):
            self._port.close()

    def _write(self, code: int) -> None:
        self._port.write(bytes([code]))


def port_names() -> list[str]:
    """Where the system can't list its ports, one can still be named."""
    try:
        from serial.tools import list_ports

        return sorted(port.device for port in list_ports.comports())
    except Exception:
        return []


def try_box(settings: TriggerSettings, pulse: bool = False) -> None:
    """Open the box, and perhaps send the code of an `on` target."""
    if not settings.port:
        raise UserError("No trigger port is chosen.")
    try:
        box = Box(settings)
        try:
            if pulse:
                time.sleep(SETTLE_S)
                box.pulse(settings.on_code)
        finally:
            box.close()
    except OSError as error:
        if error.errno == errno.EWOULDBLOCK:
            raise UserError(f"The trigger port {settings.port} is in use.") from None
        ports = ", ".join(port_names()) or "none"
        raise UserError(
            f"The trigger port {settings.port} does not open ({error}). There are: {ports}."
        ) from None
