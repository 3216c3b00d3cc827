"""Sparse LU factors that any thread may use or drop.

SciPy records SuperLU's memory with the thread that allocated it. Factors that are freed on another
thread leak. If the first thread ends before they are freed, SciPy raises a stray error, which at
exit turns the status into 120. So one lasting thread makes and frees all factors, and it frees them
before a fork and before the exit, where it is discarded itself. Solves run on the caller's thread.
"""

import atexit
import os
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue
from typing import Any

import numpy as np


class _Owner:
    """The thread, and the only lasting references to the factors."""

    def __init__(self) -> None:
        self.factors: dict[object, Any] = {}
        self._tasks: SimpleQueue[tuple[Callable[[], Any], Future]] = SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name="pyuq-factors", daemon=True)
        self._starting = threading.Lock()

    def _serve(self) -> None:
        while True:
            task, done = self._tasks.get()
            try:
                task()
                done.set_result(None)
            except Exception as error:
                done.set_exception(error)
            del task, done

    def _submit(self, task: Callable[[], Any]) -> Future:
        self._tasks.put((task, done := Future[None]()))
        return done

    def factorize(self, key: object, matrix: Any) -> None:
        from scipy.sparse.linalg import splu

        def task() -> None:
            if key not in self.factors:
                options = {"Equil": False}
                self.factors[key] = splu(matrix, "NATURAL", diag_pivot_thresh=0, options=options)

        with self._starting:
            if not self._thread.ident:
                self._thread.start()
        self._submit(task).result()

    def free(self, key: object) -> None:
        """It does not wait, so a finalizer may call it."""
        self._submit(partial(self.factors.pop, key, None))

    def free_all(self) -> None:
        if self._thread.is_alive():
            self._submit(self.factors.clear).result()


_owner = _Owner()
atexit.register(lambda: _owner.free_all())
os.register_at_fork(
    before=lambda: _owner.free_all(), after_in_child=lambda: globals().update(_owner=_Owner())
)


class Factors:
    """Solves systems with a triangular matrix in CSC form, which is factorized at the first use."""

    def __init__(self, matrix: Any) -> None:
        self._matrix, self._key = matrix, object()
        weakref.finalize(self, lambda key: _owner.free(key), self._key)

    def solve(self, right_sides: np.ndarray) -> np.ndarray:
        while (factors := _owner.factors.get(self._key)) is None:
            _owner.factorize(self._key, self._matrix)
        return factors.solve(right_sides)
