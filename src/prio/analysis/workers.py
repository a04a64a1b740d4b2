"""Sharing out the parts of an analysis. No result depends on how many workers there are."""

import signal
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from pickle import PicklingError
from typing import TypeVar

from prio.analysis.settings import Steps
from prio.core.runtime import single_threaded

_Part = TypeVar("_Part")
_Found = TypeVar("_Found")


def in_threads(work: Callable[[_Part], _Found], parts: Iterable[_Part], jobs: int) -> list[_Found]:
    """For work whose results hold a user's models and rules, which need not be picklable."""
    if jobs == 1:
        return [work(part) for part in parts]
    from joblib import Parallel, delayed

    return list(Parallel(n_jobs=jobs, backend="threading")(map(delayed(work), parts)))


def in_processes(
    work: Callable[[_Part, Steps], _Found], parts: Sequence[_Part], jobs: int, step: Steps
) -> Iterator[_Found]:
    """The results, in order. Work that cannot be sent to a process is done in this one."""
    from joblib import Parallel, delayed

    done, taken = 0, list[str]()
    if jobs > 1 and len(parts) > 1:
        parallel = Parallel(jobs, "loky", return_as="generator", batch_size=1, max_nbytes=None)
        try:
            with _ctrl_c_ignored():
                results = parallel(delayed(_recorded)(work, part) for part in parts)
            for found, steps, raised in results:
                done, taken = done + 1, taken + steps
                # The workers finish together, so one's result alone would understate the pace.
                if taken and (done % jobs == 0 or done == len(parts)):
                    step(taken[-1], len(taken) - 1)
                    taken = []
                for warning in raised:
                    warnings.warn(warning, stacklevel=1)
                yield found
        except (PicklingError, BrokenExecutor):
            pass
    yield from (work(part, step) for part in parts[done:])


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


def _recorded(
    work: Callable[[_Part, Steps], _Found], part: _Part
) -> tuple[_Found, list[str], list[Warning | str]]:
    """In a worker: the result, with the steps and the warnings for the parent to pass on."""
    steps: list[str] = []
    with single_threaded(), warnings.catch_warnings(record=True) as raised:
        found = work(part, Steps(lambda doing, *_: steps.append(doing)))
    return found, steps, [each.message for each in raised]
