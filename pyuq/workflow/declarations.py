"""The parts that a study is declared from. Every job imports this, and many need no model."""

from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from pyuq.interface.arguments import is_case_file, suggest

if TYPE_CHECKING:
    from pyuq.models.protocol import Model


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


NO_REACH = 1e18  # A study's default, which is more work than any run can do.
Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,79}$")]  # part of a path
Whole = Annotated[int, BeforeValidator(_whole), Field(ge=0)]
Samples = Annotated[int, BeforeValidator(_whole), Field(ge=2)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Strict(BaseModel):
    """No key passes unread, and no text passes for a number."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"there is no key {key!r}; {suggest(key, cls.model_fields)}")
        return data


class Problem(Strict):
    """A model with its parameters."""

    model: str
    parameters: dict[str, Any] = {}
    speed: Positive | None = None  # work a second on one core, in place of the cluster's figure

    @property
    def is_own(self) -> bool:
        return ":" in self.model or is_case_file(self.model)

    def sources(self) -> list[str]:
        """The user's files, whose changes make its jobs run again."""
        from pyuq.models.own.reference import source_file

        case: Any = is_case_file(self.model) and self.build()
        return [
            str(file)
            for file in (source_file(self.model), *(case.sources() if case else ()))
            if file
        ]

    def build(self, **changes: Any) -> "Model":
        from pyuq.models.registry import build_model

        return build_model(self.model, self.parameters | changes)

    def problem(self) -> "Problem":
        """This without the fields of a subclass, so that a job does not depend on those."""
        return Problem(model=self.model, parameters=self.parameters, speed=self.speed)

    @model_validator(mode="after")
    def _buildable(self) -> Self:
        self.build()
        return self
