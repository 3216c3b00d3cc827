"""Opens the store of a run, and gives the sampler that goes with it."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from pyuq.errors import Pending, SampleError
from pyuq.files import PathLike, exclusive
from pyuq.models.protocol import DeferredModel, Model
from pyuq.models.traits import Feature
from pyuq.sampling.sampler import Sampler
from pyuq.storing.access import writing
from pyuq.storing.identity import claim
from pyuq.storing.offline import PENDING, RESULTS, OfflineSampler, put_table_away
from pyuq.storing.provenance import Provenance
from pyuq.storing.rechecking import recheck
from pyuq.storing.results import take_results
from pyuq.storing.sampler import StoringSampler

OFFLINE_STORE = "samples.db"
# What makes the sampler, the seed, and whether the solver has yet to be tried
Opened = tuple[Callable[..., Sampler], int, bool]


@contextmanager
def stored(model: Model, path: PathLike, seed: int | None) -> Iterator[Opened]:
    """The solver is checked when the sampler is made, since that has the threads or executor."""
    model.traits.require(Feature.SAMPLES, "leave out store")
    with exclusive("store", path) as target, writing(target) as database, ExitStack() as last:
        seed = claim(database, model, seed)
        provenance = Provenance(model, database.about("solver"))

        def note_solver() -> None:
            database.note("solver", provenance.record())

        def make(*arguments: Any) -> Sampler:
            sampler = StoringSampler(*arguments, database=database)
            if not provenance.is_unchanged:
                recheck(sampler, provenance)
            sampler.warning = provenance.warning
            note_solver()
            last.callback(note_solver)
            return sampler

        yield make, seed, not database.has_solves


@contextmanager
def deferred(model: DeferredModel, seed: int | None) -> Iterator[Opened]:
    (model.folder / RESULTS).mkdir(parents=True, exist_ok=True)
    with exclusive("store", model.folder / OFFLINE_STORE) as target, writing(target) as database:
        seed = claim(database, model, seed)
        put_table_away(database)
        unfinished = take_results(database, model)
        try:
            yield partial(OfflineSampler, database=database), seed, False
        except Pending as pending:
            pending.args = f"{pending}{unfinished}", pending.path
            raise
        except SampleError as error:
            error.remedy = (
                f"Solve it again and put the result in {model.folder / RESULTS}, or allow some "
                f"failures with max_failures{unfinished}"
            )
            raise
        (model.folder / PENDING).unlink(missing_ok=True)
