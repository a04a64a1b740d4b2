"""Sharing out the parts of an analysis. No result depends on where they are done."""

import pickle
import signal
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeAlias, TypeVar

from attrs import frozen

from prio.analysis.settings import Steps
from prio.core.runtime import single_threaded

_Part = TypeVar("_Part")
_Found = TypeVar("_Found")

_Call: TypeAlias = Callable[[], bytes | None]
# Starts every call at once, and gives their results in order.
Cluster: TypeAlias = Callable[[Sequence[_Call]], Generator[bytes | None, None, None]]


@frozen
class Workers:
    """So many of this machine's processes, or else a cluster."""

    count: int = 1
    cluster: Cluster | None = None

    def map(
        self,
        work: Callable[[_Part, Steps], _Found],
        parts: Sequence[_Part],
        step: Steps,
        meanwhile: Callable[[], object] = lambda: None,
    ) -> Iterator[_Found]:
        """The results, in order. What cannot be pickled, there or back, is done in this process.

        `meanwhile` is this process's own work while the others start. It is called first or never.
        """
        done = 0
        if self.cluster or (self.count > 1 and len(parts) > 1):
            calls = [partial(_recorded, work, part) for part in parts]
            with suppress(pickle.PicklingError, BrokenExecutor), self._started(calls) as results:
                meanwhile()
                for found in self._received(results, len(parts), step):
                    done += 1
                    yield found
        yield from (work(part, step) for part in parts[done:])

    @contextmanager
    def _started(self, calls: Sequence[_Call]) -> Iterator[Iterator[bytes | None]]:
        results = (self.cluster or partial(_in_processes, self.count))(calls)
        try:
            yield results
        finally:
            # joblib warns of the parts that an error leaves undone.
            with warnings.catch_warnings(action="ignore"):
                results.close()

    # Any: only `map` knows what the work returns.
    def _received(self, results: Iterator[bytes | None], count: int, step: Steps) -> Iterator[Any]:
        taken = list[str]()
        for number, result in enumerate(results, 1):
            if result is None:
                return
            # These bytes come from the user's own workers, which run the user's own code.
            found, steps, raised = pickle.loads(result)
            taken += steps
            # The workers finish together, so one's result alone would understate the pace.
            if taken and (number % self.count == 0 or number == count):
                step(taken[-1], len(taken) - 1)
                taken = []
            for warning in raised:
                warnings.warn(warning, stacklevel=1)
            yield found


HERE = Workers()


def _in_processes(count: int, calls: Sequence[_Call]) -> Generator[bytes | None, None, None]:
    from joblib import Parallel, delayed, parallel_config

    with parallel_config(backend="loky", inner_max_num_threads=1), _ctrl_c_ignored():
        parallel = Parallel(count, return_as="generator", batch_size=1, max_nbytes=None)
        return parallel(delayed(call)() for call in calls)


@contextmanager
def _ctrl_c_ignored() -> Iterator[None]:
    """Workers that start meanwhile inherit this, so the parent ends them with no tracebacks."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _recorded(work: Callable[[_Part, Steps], _Found], part: _Part) -> bytes | None:
    """In a worker: the result, with the steps and the warnings for the parent to pass on."""
    from cloudpickle import dumps

    steps: list[str] = []
    with single_threaded(), warnings.catch_warnings(record=True) as raised:
        found = work(part, Steps(lambda doing, *_: steps.append(doing)))
    try:
        return dumps((found, steps, [each.message for each in raised]))
    except Exception:  # A user's model may refuse in any way.
        return None
