"""Work on a Dask cluster. Its workers need prio, and any module of the user's."""

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

from prio.core.errors import PrioError, blamed_on, require_library

if TYPE_CHECKING:
    from distributed import Client, Future

_Found = TypeVar("_Found")

_CONNECT_SECONDS = 15
_POLL_SECONDS = 0.05


class DaskCluster:
    """The scheduler gives a lost worker's share to the others."""

    def __init__(self, client: "Client", address: str, warn: Callable[[str], None]) -> None:
        self._client, self._address, self._warn = client, address, warn

    def in_order(self, calls: Sequence[Callable[[], _Found]]) -> Generator[_Found, None, None]:
        return self._results(self._submitted(calls), ahead=1)

    def as_finished(self, calls: Sequence[Callable[[], _Found]]) -> Iterator[_Found]:
        return self._results(self._submitted(calls), ahead=len(calls))

    def _submitted(self, calls: Sequence[Callable[[], _Found]]) -> "list[Future[_Found]]":
        with blamed_on(f"The Dask cluster at {self._address}"):
            return [self._client.submit(call, pure=False) for call in calls]

    def _results(
        self, pending: "list[Future[_Found]]", ahead: int
    ) -> Generator[_Found, None, None]:
        told = False
        while pending:
            ready = next((place for place, each in enumerate(pending[:ahead]) if each.done()), None)
            if ready is not None:
                yield self._result(pending.pop(ready))
                continue
            with blamed_on(f"The Dask cluster at {self._address}"):
                idle = not self._client.nthreads()
            if idle and not told:
                self._warn(
                    f"The Dask cluster at {self._address} has no workers. Waiting for one: start "
                    f"it with `dask worker {self._address}`, or press Ctrl-C."
                )
            told = idle
            time.sleep(_POLL_SECONDS)

    def _result(self, future: "Future[_Found]") -> _Found:
        """An error of prio's own is the same wherever it arose."""
        try:
            return future.result()
        except PrioError:
            raise
        except Exception:
            with blamed_on(f"The Dask cluster at {self._address}"):
                raise


@contextmanager
def dask_cluster(address: str, warn: Callable[[str], None]) -> Iterator[DaskCluster]:
    require_library("distributed", "distributed")
    from distributed import Client

    with blamed_on(f"The Dask cluster at {address}"):
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    with client:
        yield DaskCluster(client, address, warn)
