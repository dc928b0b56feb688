"""One BLAS thread: the matrices are small, and results must not depend on the core count."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def numerics() -> ThreadpoolController:
    """Loads SciPy, whose own BLAS the controller must find. The first runs need not wait for it."""
    import scipy.linalg
    import scipy.special  # noqa: F401

    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    with numerics().limit(limits=1):
        yield
