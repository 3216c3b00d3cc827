"""Sends a task to other processes, though it holds lambdas or the functions of a script."""

import io
import os
import pickle
import random
import socket
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import Any

import numpy as np

from pyuq.system.launchers import launch

_KEPT = 4  # tasks that a worker keeps open
_REMEDY = (
    "Put the solver in a module that the workers can import, or open what cannot be pickled, such "
    "as a ctypes library, inside the function"
)
_opened: dict[bytes, Callable[..., Any]] = {}
_opening = threading.RLock()  # Opening may import a user's file, which two threads must not do.
os.register_at_fork(after_in_child=lambda: globals().update(_opening=threading.RLock()))


def portable(error: BaseException) -> Exception:
    """`error` with its place and traceback as a note, or a stand-in if it would not unpickle."""
    found = launch()
    place = f"MPI rank {found.rank}" if found and found.rank is not None else socket.gethostname()
    where = f"On {place}:\n{''.join(traceback.format_exception(error))}"
    if isinstance(error, Exception):
        with suppress(Exception):
            error.add_note(where)
            pickle.loads(pickle.dumps(error))
            return error
    return RuntimeError(where)


def _global_generators() -> tuple[Any, Any]:
    return np.random.random.__self__, random.random.__self__  # type: ignore[attr-defined]


def _global_generator(index: int) -> Any:
    return _global_generators()[index]


def _by_value(task: Any) -> bytes:
    """A script's functions go with the globals that they read, as those are now."""
    import cloudpickle

    generators = {id(one): index for index, one in enumerate(_global_generators())}

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            # `from numpy.random import randn` would take a copy with it, which no seed reaches.
            if id(value) in generators:
                return _global_generator, (generators[id(value)],)
            return super().reducer_override(value)

    Pickler(file := io.BytesIO()).dump(task)
    return file.getvalue()


class PickledTask:
    """A task that is pickled when first needed, and opened once in each process.

    `by_name` is for workers that have run the script and set up globals of their own. Either way
    the other form goes too, for a worker that cannot open the first.
    """

    def __init__(self, task: Callable[..., Any], by_name: bool) -> None:
        self.task = task
        self._packers = (pickle.dumps, _by_value) if by_name else (_by_value, pickle.dumps)

    @cached_property
    def packed(self) -> "_ReceivedTask":
        forms, faults = [], []
        for pack in self._packers:
            try:
                forms.append(pack(self.task))
            except Exception as error:  # Each class chooses what it raises.
                faults.append(str(error))
        if not forms:
            raise ValueError(f"the model cannot be pickled: {'; '.join(faults)}. {_REMEDY}")
        return _ReceivedTask(sha256(b"".join(forms)).digest(), tuple(forms), tuple(faults))


@dataclass(frozen=True)
class TaskReference:
    """What goes with each block. Unless it is `whole`, only a key crosses to another process."""

    pickled: PickledTask
    whole: bool

    def open(self) -> Callable[..., Any] | None:
        """None in a worker that has yet to get the whole task."""
        return self.pickled.task

    def __reduce__(self) -> tuple[Any, ...]:
        packed = self.pickled.packed
        return _ReceivedTask, (packed.key, packed.forms if self.whole else (), packed.faults)


@dataclass(frozen=True)
class _ReceivedTask:
    """It is opened by the call, since a failure while a worker unpickles would break its pool."""

    key: bytes
    forms: tuple[bytes, ...]
    faults: tuple[str, ...]

    def open(self) -> Callable[..., Any] | None:
        with _opening:
            if self.key not in _opened and self.forms:
                _opened[self.key] = self._unpickled()
                for key in list(_opened)[:-_KEPT]:
                    del _opened[key]
            return _opened.get(self.key)

    def _unpickled(self) -> Callable[..., Any]:
        faults = list(self.faults)
        for form in self.forms:
            try:
                return pickle.loads(form)
            except Exception as error:
                faults.append(str(error))
        causes = "; ".join(dict.fromkeys(faults))
        raise ValueError(f"a worker cannot unpickle the model: {causes}. {_REMEDY}")
