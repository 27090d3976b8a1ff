"""Ask the system to run the sound process promptly. Each request may be refused."""

import ctypes
import os
import sys
from contextlib import suppress

_HIGH_PRIORITY_CLASS = 0x80
_POWER_THROTTLING = 4  # of PROCESS_INFORMATION_CLASS
_EXECUTION_SPEED = 0x1
_IGNORE_TIMER_RESOLUTION = 0x4


def raise_priority() -> None:
    """The process does this itself: in a venv, Windows starts it by a launcher that drops it."""
    if sys.platform == "win32":
        sys.setswitchinterval(0.001)  # a shorter one spins there
        kernel = ctypes.WinDLL("kernel32")
        process = ctypes.c_void_p(-1)  # the handle that stands for this one
        kernel.SetPriorityClass(process, _HIGH_PRIORITY_CLASS)
        # An older Windows may refuse a request that names the timer, so speed alone comes first.
        for throttles in (_EXECUTION_SPEED, _EXECUTION_SPEED | _IGNORE_TIMER_RESOLUTION):
            state = (ctypes.c_ulong * 3)(1, throttles, 0)  # version, which ones, all off
            with suppress(AttributeError):
                kernel.SetProcessInformation(
                    process, _POWER_THROTTLING, state, ctypes.sizeof(state)
                )
    else:
        sys.setswitchinterval(0.0005)
        with suppress(OSError):
            os.nice(-15)
