"""Opens the store of a run, and gives the sampler that goes with it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from pyuq.errors import SampleError
from pyuq.files import PathLike, exclusive
from pyuq.models.protocol import DeferredModel, Model
from pyuq.models.traits import Feature
from pyuq.sampling.sampler import Sampler
from pyuq.storing.database import opened
from pyuq.storing.identity import claim, has_solves, vouch
from pyuq.storing.offline import PENDING, RESULTS, OfflineSampler, put_table_away
from pyuq.storing.results import take_results
from pyuq.storing.sampler import StoringSampler

OFFLINE_STORE = "samples.db"
Opened = tuple[Callable[..., Sampler], int, bool]  # what makes the sampler, the seed, and if new


@contextmanager
def stored(model: Model, path: PathLike, seed: int | None, retry: bool) -> Iterator[Opened]:
    """Stored failures are tried again if `retry`, or if failures ended the last run."""
    model.traits.require(Feature.SAMPLES, "leave out store")
    with exclusive("store", path) as target, opened(target, writing=True) as database:
        seed = claim(database, model, seed)
        vouch(database, model)
        if retry or database.about("retry"):
            database.change("UPDATE solves SET status = 'pending' WHERE status = 'failed'")
            database.note("retry", False)
        try:
            yield partial(StoringSampler, database=database), seed, not has_solves(database)
        except SampleError:
            database.note("retry", True)
            raise
        finally:
            vouch(database, model)  # A solver may keep a count or a cache.


@contextmanager
def deferred(model: DeferredModel, seed: int | None) -> Iterator[Opened]:
    (model.folder / RESULTS).mkdir(parents=True, exist_ok=True)
    with (
        exclusive("store", model.folder / OFFLINE_STORE) as target,
        opened(target, writing=True) as database,
    ):
        seed = claim(database, model, seed)
        put_table_away(database)
        take_results(database, model)
        yield partial(OfflineSampler, database=database), seed, False
        (model.folder / PENDING).unlink(missing_ok=True)
