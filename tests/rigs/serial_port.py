"""A pseudo-terminal as a trigger box. Another process notes when each byte comes."""

import os
import pty
import subprocess
import sys
import termios
import tty

_READER = """
import os, sys, pylsl
print(flush=True)
while (byte := os.read(0, 1)) not in (b"", bytes([254])):
    print(pylsl.local_clock(), byte[0], flush=True)
"""


class SerialPort:
    """`link` is the port's name, which stays the same when it is plugged in again."""

    def __init__(self, link):
        self.link, self.received = link, []
        self.plug_in()

    def plug_in(self):
        far, self._near = pty.openpty()
        tty.setraw(self._near)
        self.link.symlink_to(os.ttyname(self._near))
        command = [sys.executable, "-c", _READER]
        self._reader = subprocess.Popen(command, stdin=far, stdout=subprocess.PIPE, text=True)
        self._reader.stdout.readline()
        os.close(far)

    @property
    def speed(self):
        return termios.tcgetattr(self._near)[4]

    def close(self):
        if self.link.is_symlink():
            os.write(self._near, bytes([254]))  # the reader ends there, with all before it read
            lines = self._reader.communicate()[0].splitlines()
            self.received += [(float(line.split()[0]), int(line.split()[1])) for line in lines]
            self.link.unlink()
            os.close(self._near)

    @property
    def pulses(self):
        return [(time_s, code) for time_s, code in self.received if code not in (0, 255)]
