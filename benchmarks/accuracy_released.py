"""Another release's `auto`, in a process of its own. Run as a script, this file is that process."""

import pickle
import subprocess
import sys
from functools import cache
from typing import Any


@cache
def _process(python: str) -> subprocess.Popen[bytes]:
    return subprocess.Popen([python, __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def released_error(python: str, *arguments: Any) -> float:
    """The Wasserstein-1 error for inputs, LF, HF, reference values, number of runs and seed."""
    process = _process(python)
    assert process.stdin and process.stdout
    pickle.dump(arguments, process.stdin)
    process.stdin.flush()
    return float(process.stdout.readline())


def serve() -> None:
    from queens_lite import bmfmc

    while sys.stdin.buffer.peek(1):
        inputs, low, high, reference, num_train, seed = pickle.load(sys.stdin.buffer)
        train = bmfmc.choose_training_samples(inputs, low, num_train)
        posterior = bmfmc.fit(inputs, low, train, high[train], seed=seed).posterior(
            reference=reference
        )
        print(posterior.diagnostics.reference.wasserstein, flush=True)


if __name__ == "__main__":
    serve()
