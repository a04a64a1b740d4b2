"""`prio plugins`."""

from prio.cli.terminal import table, warn
from prio.core.errors import PrioError
from prio.learners.registry import find_dissimilarity, installed, resolve


def list_plugins() -> None:
    registry, rows = installed(), []
    kinds = (
        ("learner", registry.learners, resolve),
        ("dissimilarity", registry.dissimilarities, find_dissimilarity),
    )
    for kind, offers, obtain in kinds:
        for name, source in sorted((offer.name, offer.source) for offer in offers):
            try:
                obtain(name)
                rows.append([kind, name, source, "ready"])
            except PrioError as error:
                rows.append([kind, name, source, str(error)])
    table(["kind", "name", "from", "state"], rows)
    for failure in registry.failures:
        warn(failure)
    # A name that two plugins offer raises here, so that the command fails after its table.
    for _, offers, obtain in kinds:
        names = [offer.name for offer in offers]
        for name in sorted({name for name in names if names.count(name) > 1}):
            obtain(name)
