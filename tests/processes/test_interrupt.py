import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from support.markets import simulated_home


def test_ctrl_c_ends_the_run_and_all_its_processes(tmp_path):
    home, raw = simulated_home(tmp_path, workers=2)
    command = [Path(sys.executable).with_name("tickloom"), "--home", home.path, "run", raw]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # background jobs inherit it ignored
    ) as run:
        try:
            next(line for line in run.stderr if line.startswith("Building"))
            os.killpg(run.pid, signal.SIGINT)  # as a terminal does
            _, rest = run.communicate(timeout=120)  # which ends only when no process holds the pipe
        finally:
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)
    assert run.returncode == 130
    assert rest == "interrupted\n"
