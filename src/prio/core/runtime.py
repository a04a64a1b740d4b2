"""What makes a run repeatable: named random streams, and one thread for linear algebra."""

import threading
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache, lru_cache
from importlib import import_module
from numbers import Integral
from typing import TYPE_CHECKING, SupportsIndex

import numpy as np

from prio.core.errors import PrioError
from prio.core.packages import require_package

if TYPE_CHECKING:
    from threadpoolctl import LibController


def whole_number(value: object, name: str, least: int) -> int:
    """A user's argument, called `name`, as an int of at least `least`; or else a `PrioError`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise PrioError(f"`{name}` must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def worker_count(jobs: SupportsIndex) -> int:
    """How many workers to start: -1 asks for one a core, and more than that would only compete."""
    require_package("joblib")
    from joblib import cpu_count

    cores = cpu_count()
    return cores if jobs == -1 else min(whole_number(jobs, "jobs", 1), max(2, cores))


def derive_seed(seed: SupportsIndex, *purpose: int | str) -> int:
    """A seed for one purpose, so that no step's draws depend on which steps ran before it."""
    key = tuple(zlib.crc32(str(part).encode()) for part in purpose)
    return _spawned_seed(whole_number(seed, "seed", 0), key)


@lru_cache
def _spawned_seed(seed: int, key: tuple[int, ...]) -> int:
    """NumPy's child of a seed under a key. The latest are kept, since every fold asks for them."""
    sequence = np.random.SeedSequence(seed, spawn_key=key)
    # The shift leaves 31 bits, so that the seed fits a signed 32-bit integer.
    return int(sequence.generate_state(1)[0] >> 1)


def generator(seed: SupportsIndex, *purpose: int | str) -> np.random.Generator:
    """A stream of random numbers of its own for one purpose, seeded by `derive_seed`."""
    return np.random.default_rng(derive_seed(seed, *purpose))


@cache
def _blas_libraries() -> "list[LibController]":
    """The controllers of the BLAS libraries' threads, found once since that is slow."""
    from threadpoolctl import ThreadpoolController

    # SciPy has a BLAS of its own, and the controller sees only what is already loaded. An install
    # for serving has no SciPy.
    with suppress(ModuleNotFoundError):
        import_module("scipy.linalg")
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(library: "LibController", count: int) -> None:
    """Set how many threads a BLAS library uses, so that any Python thread can set it back."""
    library.set_num_threads(count)
    # Later versions of threadpoolctl ignore all other threads until the one that set it lets go.
    let_go = getattr(library, "clear_controlling_thread", None)
    if let_go:
        let_go()


class _BlasLimit:
    """Holds BLAS to one thread for as long as any caller asks for that.

    The limit is process-wide, so the last of several overlapping calls lifts it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._counts_before: list[tuple[LibController, int]] = []

    @contextmanager
    def __call__(self) -> Iterator[None]:
        """Hold the limit in a `with` block. The first holder sets it, and the last lifts it."""
        with self._lock:
            if not self._holders:
                self._impose()
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._lift()

    def _impose(self) -> None:
        """Give one thread to each library that has more, and remember how many it had."""
        counts = [(library, library.get_num_threads()) for library in _blas_libraries()]
        self._counts_before = [(library, count) for library, count in counts if count and count > 1]
        for library, _ in self._counts_before:
            _set_threads(library, 1)

    def _lift(self) -> None:
        """Give the libraries back their threads."""
        for library, count in self._counts_before:
            _set_threads(library, count)


_blas_limit = _BlasLimit()


def single_threaded() -> AbstractContextManager[None]:
    """A context in which linear algebra uses one thread, so that results are repeatable.

    BLAS rounds differently with each number of threads, and these matrices gain nothing from more.
    """
    return _blas_limit()
