"""Runs blocks on a dask cluster, which the user gives as a `Client` or as its executor."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any


class DaskExecutor:
    """dask's own executor cancels tasks one round trip at a time, and logs errors as it does."""

    def __init__(self, client: Any, options: dict[str, Any]) -> None:
        self._client, self._options = client, options | {"pure": False}
        self._tasks: dict[Future, Any] = {}  # dask's future for each that has not ended

    def submit(self, call: Callable[[], Any]) -> Future:
        future: Future = Future()
        future.set_running_or_notify_cancel()
        self._tasks[future] = self._client.submit(call, **self._options)
        self._client.loop.add_callback(self._relay, future)
        return future

    async def _relay(self, future: Future) -> None:
        try:
            future.set_result(await self._tasks[future])
        except BaseException as error:
            future.set_exception(error)
        del self._tasks[future]

    def count_threads(self) -> int:
        """Of all the workers that the cluster has now."""
        return sum(self._client.nthreads().values())

    def cancel_all(self) -> None:
        """Cancel the run's tasks, and no others, with one message."""
        with suppress(Exception):  # The cluster may be gone, and then so are the tasks.
            self._client.cancel(list(self._tasks.copy().values()))


def as_executor(given: Any) -> Any:
    """A dask `Client` has a `submit` too, but its futures are not the standard ones."""
    modules = (kind.__module__ for kind in type(given).__mro__)
    if not any(module.startswith("distributed.") for module in modules):
        return given
    if hasattr(given, "get_executor"):
        return DaskExecutor(given, {})
    return DaskExecutor(given._client, given._kwargs) if hasattr(given, "_kwargs") else given
