"""Replications on a Dask cluster. Its workers need prio, and any module of the user's."""

import time
import warnings
from collections.abc import Iterator, Sequence

from prio.core.errors import PrioWarning, blamed_on, require_library
from prio.simulation.replications import Job, replicate
from prio.simulation.summary import Replication

_CONNECT_SECONDS = 15
_POLL_SECONDS = 0.2


def run_on(address: str, todo: Sequence[Job]) -> Iterator[tuple[str, Replication]]:
    """Replications as they finish. The scheduler gives a lost worker's share to the others."""
    require_library("distributed", "distributed")
    from distributed import Client, as_completed

    with (
        blamed_on(f"The Dask cluster at {address}"),
        Client(address, timeout=_CONNECT_SECONDS, set_as_default=False) as client,
    ):
        futures = [client.submit(replicate, job, pure=False) for job in todo]
        finishing, told = as_completed(futures, loop=client.loop), False
        while not finishing.is_empty():
            if finishing.has_ready():
                yield next(finishing).result()
                continue
            idle = not client.nthreads()
            if idle and not told:
                message = (
                    f"The Dask cluster at {address} has no workers. Waiting for one: start it with "
                    f"`dask worker {address}`, or press Ctrl-C."
                )
                warnings.warn(message, PrioWarning, stacklevel=2)
            told = idle
            time.sleep(_POLL_SECONDS)
