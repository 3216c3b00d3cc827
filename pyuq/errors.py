"""The exception and the warning that are pyuq's own. Bad arguments raise `ValueError`."""


class SampleError(RuntimeError):
    """A sample was not finite, or reached an unphysical state.

    `pyuq.replay(model, **error.sample)` solves that sample again.
    """

    def __init__(self, cause: str, sample: dict) -> None:
        super().__init__(cause, sample)
        self.cause = cause
        self.sample = sample

    def __str__(self) -> str:
        call = ", ".join(f"{name}={value!r}" for name, value in self.sample.items())
        return (
            f"sample {self.sample['index']} on level {self.sample['level']} with seed "
            f"{self.sample['seed']} failed: {self.cause}. To solve it again, call "
            f"pyuq.replay(model, {call})"
        )


class StatisticsWarning(UserWarning):
    """A result is doubtful, or misses its tolerance."""
