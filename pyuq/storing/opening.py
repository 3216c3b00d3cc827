"""Opens the store of a run, and gives the sampler that goes with it."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from pyuq.interface.errors import Pending, SampleError
from pyuq.models.pick_freeze import PickFreeze
from pyuq.models.protocol import DeferredModel, Model, model_name
from pyuq.models.traits import Feature
from pyuq.sampling.sampler import Sampler
from pyuq.sampling.sets import singles_of
from pyuq.sampling.streams import Stream
from pyuq.storing.access import reading, writing
from pyuq.storing.database import Database
from pyuq.storing.identity import claim
from pyuq.storing.offline import PENDING, RESULTS, OfflineSampler, put_table_away
from pyuq.storing.provenance import Provenance
from pyuq.storing.rechecking import recheck
from pyuq.storing.results import take_results, warning_of_doubts
from pyuq.storing.sampler import StoringSampler
from pyuq.system.files import PathLike, exclusive

OFFLINE_STORE = "samples.db"
# What makes the sampler, the seed, and whether the solver has yet to be tried
Opened = tuple[Callable[..., Sampler], int, bool]


def store_file(path: Path) -> Path:
    """The path itself, or the store in it if it is an `OfflineModel`'s folder."""
    return path / OFFLINE_STORE if path.is_dir() else path


def _holds_sets(database: Database) -> bool:
    return database.has_solves and database.about("run")["model"] == model_name(PickFreeze)


def holds_sets(path: PathLike) -> bool:
    """Whether it is a store of `sensitivity` from version 0.2.0, which takes no single solves."""
    if not (file := Path(path).expanduser()).is_file() or not file.stat().st_size:
        return False
    with reading(file) as database:
        return _holds_sets(database)


def _stored_model(database: Database, model: Model) -> Model:
    """A store holds single solves. Up to version 0.2.0, `sensitivity` stored whole sets."""
    return model if _holds_sets(database) and isinstance(model, PickFreeze) else singles_of(model)


def _inherited(database: Database, later_note: str) -> dict[Stream, int]:
    """The samples that release 0.2.0 has asked for. Only later releases write the `later_note`.

    They are counted when the store is first opened, so that every later call plans alike.
    """
    counts = database.about("inherited")
    if counts is None:
        query = "SELECT stream, max(sample) + 1 FROM solves GROUP BY stream"
        is_earlier = database.about(later_note) is None
        counts = database.connection.execute(query).fetchall() if is_earlier else []
        database.note("inherited", counts)
    streams = database.streams
    return {streams[number]: count for number, count in counts}


@contextmanager
def stored(model: Model, path: PathLike, seed: int | None) -> Iterator[Opened]:
    """The solver is checked when the sampler is made, since that has the threads or executor."""
    model.traits.require(Feature.SAMPLES, "leave out store")
    with exclusive("store", path) as target, writing(target) as database, ExitStack() as last:
        kept = _stored_model(database, model)
        seed = claim(database, kept, seed)
        provenance = Provenance(kept, database.about("solver"))

        def note_solver() -> None:
            database.note("solver", provenance.record())

        def make(*arguments: Any, **named: Any) -> Sampler:
            sampler = StoringSampler(*arguments, **named, database=database, stored=kept)
            if sampler.max_failures and kept is not singles_of(model):
                raise ValueError(
                    f"the store {str(target)!r} is from an earlier version, and cannot say which "
                    "solve of a sample failed: leave out max_failures, or name another file"
                )
            if not provenance.is_unchanged:
                recheck(sampler, provenance)
            sampler.warning = provenance.warning
            inherited = _inherited(database, "solver")
            sampler.inherited = inherited if kept is model else {}
            note_solver()
            last.callback(note_solver)
            return sampler

        yield make, seed, not database.has_solves


@contextmanager
def deferred(model: DeferredModel, seed: int | None) -> Iterator[Opened]:
    (model.folder / RESULTS).mkdir(parents=True, exist_ok=True)
    with exclusive("store", model.folder / OFFLINE_STORE) as target, writing(target) as database:
        kept = singles_of(model)
        seed = claim(database, kept, seed)
        inherited = _inherited(database, "endings")
        put_table_away(database)
        unfinished = take_results(database, kept)
        make = partial(
            OfflineSampler,
            database=database,
            stored=kept,
            warning=warning_of_doubts(database),
            inherited=inherited if kept is model else {},
        )
        try:
            yield make, seed, False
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
