"""A helper process that keeps a lease fresh, and gives it up when its owner ends in any way.

A thread would fall silent while a solver holds Python's lock. This runs as a script, with the
arguments LEASE TOKEN OWNER SECONDS, and imports nothing of the package.
"""

# ruff: noqa: PTH108, PTH123  (pathlib would double its start-up time)
import os
import select
import signal
import sys


def beat(path: str, token: str, owner: int, seconds: float) -> None:
    while True:
        is_over = bool(select.select([0], [], [], seconds)[0]) or os.getppid() != owner
        try:
            with open(path, "r+") as lease:
                text = lease.read()
                if token in text and is_over:
                    os.unlink(path)
                elif token in text:
                    # A write shows on other machines sooner than a new time stamp alone.
                    lease.seek(0)
                    lease.write(text)
                elif '"token"' in text and not is_over and os.getppid() == owner:
                    # This machine stood still for so long that another has taken over.
                    print("Another study has taken over the output folder.", file=sys.stderr)
                    os.kill(owner, signal.SIGKILL)
                    return
        except OSError:
            pass  # The file system may come back.
        if is_over:
            return


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # Its owner needs the lease while it winds up.
    beat(sys.argv[1], sys.argv[2], int(sys.argv[3]), float(sys.argv[4]))
