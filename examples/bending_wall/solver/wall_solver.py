"""Stands in for the BACI executable.

    python wall_solver.py INPUT.dat OUTPUT_PREFIX
    python wall_solver.py --serve SOCKET

With WALL_SOLVER_SOCKET set, the run is forked from the process that serves this socket, which
saves loading NGSolve. `python -S` shortens the start further, and works either way.
"""

import os
import sys


def run_here(arguments: list[str]) -> int:
    # A study runs one solver per core, and OpenBLAS reads this when it is loaded.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    if sys.flags.no_site:
        import site

        site.main()
    try:
        from steady_fsi.main import main
    except ModuleNotFoundError as error:
        print(f"PROC 0 ERROR: {error}; install it with: pip install 'queens-lite[fsi]'")
        return 2
    if len(arguments) == 2 and arguments[0] == "--serve":
        from pathlib import Path

        from steady_fsi.resident import serve

        serve(Path(arguments[1]))
        return 0
    return main(arguments)


def run_through(address: str, arguments: list[str]) -> int:
    import socket

    with socket.socket(socket.AF_UNIX) as server:
        server.connect(address)
        request = "\0".join([os.getcwd(), *arguments])  # noqa: PTH109 (pathlib loads slowly)
        socket.send_fds(server, [os.fsencode(request)], [1, 2])
        reply = server.recv(1)
    if not reply:
        print("PROC 0 ERROR: the forked solver process died")
    return reply[0] if reply else 1


def launch(arguments: list[str]) -> int:
    address = os.environ.get("WALL_SOLVER_SOCKET")
    try:
        if address and "--serve" not in arguments:
            return run_through(address, arguments)
        return run_here(arguments)
    except OSError as error:
        print(f"PROC 0 ERROR: cannot use the socket {address or arguments[-1]}: {error}")
        return 2


if __name__ == "__main__":
    sys.exit(launch(sys.argv[1:]))
