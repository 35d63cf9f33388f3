"""Run a command, and end its whole process group when standard input closes.

The parent holds the other end, so the group ends even if the parent is killed outright.
"""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable

import psutil

GRACE_SECONDS = 15


def main() -> None:
    command = subprocess.Popen(sys.argv[1:], stdin=subprocess.DEVNULL, close_fds=False)  # it may be given a socket
    ending = threading.Event()

    def end_after(wait: Callable[[], object]) -> None:
        wait()
        ending.set()

    for wait in (command.wait, sys.stdin.read):
        threading.Thread(target=end_after, args=[wait], daemon=True).start()
    ending.wait()
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    descendants = psutil.Process().children(recursive=True)
    os.killpg(0, signal.SIGTERM)
    deadline = time.monotonic() + GRACE_SECONDS
    while time.monotonic() < deadline and any(map(_is_alive, descendants)):
        time.sleep(0.02)
    for process in descendants:  # some may have left the group
        with contextlib.suppress(psutil.Error):
            process.kill()
    os.killpg(0, signal.SIGKILL)


def _is_alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.Error):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


if __name__ == "__main__":
    main()
