"""Servers on the loopback address."""

import os
import signal
import socket
import subprocess
import time
from contextlib import contextmanager


@contextmanager
def server(command_for, folder, **environment):
    """Run the command for a free port until the block ends. The process gains `port` and `folder`, with its log."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with (folder / "log").open("w") as log:
        options = {"cwd": folder, "env": os.environ | environment, "stdout": log, "stderr": log}
        process = subprocess.Popen([*map(str, command_for(port))], start_new_session=True, **options)
    process.port, process.folder = port, folder
    try:
        _wait_for(process)
        yield process
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def _wait_for(process):
    deadline = time.monotonic() + 300
    while process.poll() is None and time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", process.port)) == 0:
                return
        time.sleep(0.2)
    raise RuntimeError(f"The server did not start:\n{(process.folder / 'log').read_text()[-3000:]}")
