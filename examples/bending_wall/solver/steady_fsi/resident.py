"""Keeps NGSolve loaded and forks a fresh process for each run.

Loading takes several times as long as a coarse solve. The launcher hands over its arguments,
folder and output streams through a Unix socket, and gets the exit code back.
"""

import fcntl
import os
import signal
import socket
import sys
import traceback
from pathlib import Path
from typing import NoReturn

from .main import main


def serve(address: Path) -> None:
    """Serve until interrupted or terminated."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # finished runs leave no zombies
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(address))
        try:
            address.chmod(0o600)
            listener.listen()
            print(f"ready: export WALL_SOLVER_SOCKET={address.resolve()}", flush=True)
            while True:
                with listener.accept()[0] as launcher:
                    if os.fork() == 0:
                        listener.close()
                        _run_for(launcher)
        except KeyboardInterrupt:
            pass
        finally:
            address.unlink()


def _run_for(launcher: socket.socket) -> NoReturn:
    code = 1
    try:
        request, streams, _, _ = socket.recv_fds(launcher, 1 << 16, 2)
        # If the launcher is killed, say by a timeout, the hang-up raises SIGIO and ends this run.
        fcntl.fcntl(launcher, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(launcher, fcntl.F_SETFL, os.O_ASYNC)
        for target, stream in enumerate(streams, start=1):
            os.dup2(stream, target)
        folder, *arguments = os.fsdecode(request).split("\0")
        os.chdir(folder)
        code = main(arguments)
    except Exception:
        traceback.print_exc()
    finally:
        try:
            sys.stdout.flush()
            launcher.send(bytes([code]))
        finally:
            os._exit(code)  # never fall back into the parent's loop
