"""The exceptions and the warning that are pyuq's own. Bad arguments raise `ValueError`."""

from pathlib import Path


class SampleError(RuntimeError):
    """A sample was not finite, or reached an unphysical state.

    `pyuq.replay(model, **error.sample)` solves that sample again.
    """

    def __init__(self, cause: str, sample: dict) -> None:
        super().__init__(cause, sample)
        self.cause = cause
        self.sample = sample
        self.remedy: str | None = None  # for a model that cannot be replayed
        self.advice: str | None = None  # of the method that was running

    def __str__(self) -> str:
        call = ", ".join(f"{name}={value!r}" for name, value in self.sample.items())
        call = "**error.sample" if len(self.sample.get("scores", ())) > 12 else call
        remedy = self.remedy or f"To solve it again, call pyuq.replay(model, {call})"
        return (
            f"sample {self.sample['index']} on level {self.sample['level']} with seed "
            f"{self.sample['seed']} failed: {self.cause}. {remedy}"
        ) + f". {self.advice}" * bool(self.advice)


class Pending(Exception):
    """An `OfflineModel` is waiting for results. The table at `path` lists the solves to run."""

    def __init__(self, message: str, path: Path) -> None:
        super().__init__(message, path)
        self.path = path

    def __str__(self) -> str:
        return self.args[0]


class StatisticsWarning(UserWarning):
    """A result may be unreliable, or has missed its tolerance."""


class EarlyWarning(StatisticsWarning):
    """One that is raised while the run goes on, so that the user can stop it."""
