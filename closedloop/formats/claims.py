"""Let the programs of one user tell each other what they are using. A crash frees all."""

import hashlib
import tempfile
from pathlib import Path

import filelock


class Claims:
    def __init__(self) -> None:
        self._locks: dict[str, filelock.BaseFileLock] = {}

    def take(self, name: str, patience_s: float) -> bool:
        """Tell whether it is ours, now and until `close`."""
        if name in self._locks:
            return True
        digest = hashlib.sha256(ascii((Path.home(), name)).encode()).hexdigest()[:16]
        path = Path(tempfile.gettempdir(), f"closedloop-{digest}.lock")
        lock = filelock.FileLock(path, thread_local=False)
        try:
            lock.acquire(timeout=patience_s)
        except filelock.Timeout:
            return False
        self._locks[name] = lock
        return True

    def close(self) -> None:
        while self._locks:
            self._locks.popitem()[1].release()
