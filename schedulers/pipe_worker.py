"""A worker on this machine, which takes its tasks from the inherited socket that it is told of."""

import gc
import os
import pickle
import sys
from multiprocessing.connection import Connection

import cloudpickle

from queens_lite.common.errors import StudyFailed

from .fleet import Outcome, outcome_of


def _pickled(outcome: Outcome) -> bytes:
    try:
        data: bytes = cloudpickle.dumps(outcome)
        if outcome.error:
            pickle.loads(data)  # An exception with arguments of its own fails only here.
    except Exception as error:
        failure = StudyFailed(f"A worker cannot send back {outcome.error or error!r}.")
        return pickle.dumps(Outcome(error=failure))
    return data


def serve(connection: Connection) -> None:
    os.set_inheritable(connection.fileno(), False)
    sys.path += [entry for entry in connection.recv() if entry not in sys.path]
    gc.freeze()  # Else the driver's imports set off collections that go through all the others.
    connection.send(None)
    while True:
        outcome = outcome_of(connection.recv())
        sys.stdout.flush()
        connection.send_bytes(_pickled(outcome))


if __name__ == "__main__":
    try:
        serve(Connection(int(sys.argv[1])))
    except (EOFError, ConnectionError):
        os._exit(0)  # A clean exit would wait for threads that a model has left.
