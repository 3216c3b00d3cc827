"""A study as its YAML file declares it."""

import inspect
import re
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import ValidationError, model_validator

from pyuq.estimators import estimator
from pyuq.interface.arguments import is_case_file, suggest
from pyuq.interface.options import DEFAULTS, Execution, Forgiving, checked_options
from pyuq.interface.questions import Question, are_several, checked_targets, described, questions_of
from pyuq.interface.target import Tolerance
from pyuq.models.declaration import explain
from pyuq.models.layout import Layout
from pyuq.models.own.reference import source_file
from pyuq.planning.catalogue import SOBOL_METHODS, MethodName
from pyuq.planning.sobol_points import SobolPoints
from pyuq.reading.yaml_files import read_yaml
from pyuq.sampling.limits import check_level
from pyuq.workflow.answers import WHOLE, fits
from pyuq.workflow.catalogue import AnyClaim, AnyExperiment, AnyFigure, AnyTable, public_kinds
from pyuq.workflow.declarations import NO_REACH, Name, Positive, Problem, Samples, Strict, Whole
from pyuq.workflow.products import Needs, Product
from pyuq.workflow.reading import at_preset

S = TypeVar("S", bound=Strict)


class Screen(Strict):
    """As for `pyuq.screen`: one count with `max_level`, or a count for each level.

    It is of one `output`, if the model's differ in shape or unit.
    """

    max_level: Whole | None = None
    samples: Samples | list[Samples]
    output: str | None = None

    @model_validator(mode="after")
    def _levels_are_known(self) -> Self:
        if self.max_level is None and not isinstance(self.samples, list):
            raise ValueError("give max_level, or samples as a list with a count for each level")
        if self.max_level not in (None, len(self.counts()) - 1):
            raise ValueError(f"samples must have a count for each of levels 0 to {self.max_level}")
        return self

    def counts(self) -> list[int]:
        if isinstance(self.samples, list):
            return self.samples
        return [self.samples] * ((self.max_level or 0) + 1)


class Case(Problem):
    """A problem that is screened, and then estimated by each method at each tolerance."""

    label: str = ""
    screen: Screen
    methods: list[MethodName] = []
    tolerances: list[Positive] = []
    scales: dict[str, Positive] = {}  # of the tolerances, by output or statistic
    options: dict[str, Any] = {}
    store: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_level(self.build(), "screen.max_level", len(self.screen.counts()) - 1, 2)
        if SOBOL_METHODS.intersection(self.methods):
            SobolPoints().check(self.build(), 0)
        for name, values in (("methods", self.methods), ("tolerances", self.tolerances)):
            if len(set(values)) < len(values):
                raise ValueError(f"{name} has a value twice")
        allowed = [name for name in DEFAULTS if name not in Execution.__annotations__]
        for name in self.options:
            if name == "budget":
                raise ValueError(
                    "a case compares methods at its tolerances: limit them by max_work"
                )
            if name == "rtol":
                raise ValueError(
                    "a case's figures and claims are at absolute tolerances, so it takes no rtol: "
                    "give the outputs' sizes in scales"
                )
            if name == "store":
                raise ValueError(
                    "each run has a store of its own: say `store: true` beside options"
                )
            if name not in allowed:
                raise ValueError(f"options has no key {name!r}; {suggest(name, allowed)}")
            if not any(name in self.options_of(method) for method in ("screen", *self.methods)):
                raise ValueError(f"options has {name}, which none of methods takes")
        checked_options(self.options)
        self._check_questions()
        return self

    def _check_questions(self) -> None:
        outputs = self._layout.outputs
        if self.screen.output not in (None, *outputs):
            hint = suggest(self.screen.output, outputs)
            raise ValueError(f"screen.output: there is no output {self.screen.output!r}; {hint}")
        if self.scales and not self.asks_by_output():
            raise ValueError(
                "scales is for a run with several statistics: give options.target as a list"
            )
        if self.asks_by_output():
            self.questions()
            if "cmlmc" in self.methods:
                raise ValueError(
                    "cmlmc takes one output and one target: leave it out of methods, or give it a "
                    "case of its own"
                )

    @cached_property
    def _layout(self) -> Layout:
        return self.build().layout(0)

    @property
    def _target(self) -> Any:
        return checked_targets("target", self.options.get("target", "mean"))

    def asks_by_output(self) -> bool:
        """Whether its runs have an estimate for each output and statistic."""
        return are_several(self._target, None, None) or bool(self._layout.parts)

    def is_of_mean(self) -> bool:
        """Whether its runs estimate just the mean of what it screens."""
        return self._target == "mean" and not (self.screen.output or self.asks_by_output())

    def questions(self) -> list[Question]:
        """With the tolerances for ε = 1."""
        if not self.asks_by_output():
            return [Question(WHOLE, self._target, Tolerance(1.0))]
        units = {name: part.unit for name, part in self._layout.outputs.items()}
        try:
            return questions_of(units, self._target, self.scales or 1.0, None)
        except ValueError as error:
            raise ValueError(re.sub("^rmse", "scales", str(error))) from None

    def screened_output(self) -> str | None:
        """By default the first with a tolerance, if the outputs cannot be screened together."""
        if self.screen.output or not self._layout.parts:
            return self.screen.output
        return next(one.output for one in self.questions() if one.tolerance)

    def fault_for(self, needs: Needs) -> str | None:
        """Why its runs do not have what a product reads. It follows the case's name."""
        if needs.statistic == "mean" and not self.is_of_mean():
            return "must estimate the mean of one output, for this kind"
        if not isinstance(needs.statistic, tuple):
            return None
        questions = self.questions()
        found = [one for one in questions if fits(needs.statistic, one.output, str(one.target))]
        if len(found) != 1:
            known = described(one.key for one in questions)
            lack = "several statistics that fit" if found else "no such statistic"
            return f"has {lack}. It estimates {known}: name one by output and target"
        layout = self._layout.outputs[found[0].output] if self.asks_by_output() else self._layout
        if needs.scalar and layout.shape:
            return "has a vector or a field as that output, which must be one number"
        if not (needs.scalar or found[0].tolerance):
            return f"gives {described([found[0].key])} no tolerance: add it to scales"
        return None

    def options_of(self, method: str) -> dict[str, Any]:
        if method == "screen":  # Its levels are the case's own.
            taken: Any = Forgiving.__annotations__
        else:
            taken = inspect.signature(estimator(method)).parameters if self.options else {}
        return {name: value for name, value in self.options.items() if name in taken}


class Study(Strict):
    title: str
    seed: Whole = 1
    on_request: bool = False  # whether it runs only when it is named as a target
    reach: Positive = NO_REACH  # A run that is predicted to take more work than this is not made.
    cases: dict[Name, Case] = {}
    experiments: dict[Name, AnyExperiment] = {}
    figures: dict[Name, AnyFigure] = {}
    tables: dict[Name, AnyTable] = {}
    claims: list[AnyClaim] = []

    @model_validator(mode="after")
    def _references_exist(self) -> Self:
        products: dict[str, Product] = {f"figures.{name}": f for name, f in self.figures.items()}
        products |= {f"experiments.{name}": e for name, e in self.experiments.items()}
        products |= {f"tables.{name}": table for name, table in self.tables.items()}
        products |= {f"claims.{index}": claim for index, claim in enumerate(self.claims)}
        for where, product in products.items():
            if fault := self._fault(product.needs()):
                raise ValueError(f"{where}: {fault}")
        for index, claim in enumerate(self.claims):
            if claim.figure is not None and claim.figure not in self.figures:
                hint = suggest(claim.figure, self.figures)
                raise ValueError(f"claims.{index}: there is no figure {claim.figure!r}; {hint}")
        return self

    def _fault(self, needs: Needs) -> str | None:
        for case in (*needs.rates, *needs.runs):
            if case not in self.cases:
                return f"there is no case {case!r}; {suggest(case, self.cases)}"
        for case in needs.runs:
            methods = self.cases[case].methods
            if not (methods and self.cases[case].tolerances):
                return f"the case {case!r} needs methods and tolerances"
            for method in set(needs.methods) - set(methods):
                return f"the case {case!r} needs the method {method!r}"
            if fault := self.cases[case].fault_for(needs):
                return f"the case {case!r} {fault}"
        if isinstance(needs.statistic, tuple):
            every = (one for case in needs.runs for one in self.cases[case].questions())
            targets = {
                str(x.target) for x in every if fits(needs.statistic, x.output, str(x.target))
            }
            if len(targets) > 1:
                return f"its cases must share one statistic, but have {', '.join(sorted(targets))}"
        for name, kind in needs.experiments.items():
            if name not in self.experiments:
                return f"there is no experiment {name!r}; {suggest(name, self.experiments)}"
            if not isinstance(self.experiments[name], kind):
                return f"the experiment {name!r} is of another kind"
        return None


def _describe(error: Any) -> str:
    place = list(error["loc"])
    if len(place) > 2 and place[0] in ("experiments", "figures", "tables", "claims"):
        del place[2]  # The entry's kind stands here, and is no key.
    where = ".".join(map(str, place))
    if error["type"] == "union_tag_not_found":
        return f"{where}.kind is missing"
    if error["type"] == "union_tag_invalid":
        kind, known = error["ctx"]["tag"], public_kinds(place[0])
        remedy = suggest(kind, known) if known else "declare a case in its place"
        return f"{where}: there is no kind {kind!r}; {remedy}"
    if error["type"] == "missing":
        return f"{where} is missing"
    return f"{where}: {explain(error)}" if where else explain(error)


def checked(cls: type[S], data: Any, source: object) -> S:
    """`data` as a `cls`, or a `ValueError` that lists what is wrong with it."""
    try:
        return cls.model_validate(data)
    except ValidationError as failure:
        causes = "\n  ".join(dict.fromkeys(map(_describe, failure.errors()[:10])))
        raise ValueError(f"{source}:\n  {causes}") from None


def read_study(path: Path, preset: str) -> Study:
    try:
        data = at_preset(read_yaml(path), preset)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None
    if not isinstance(data, dict):
        raise ValueError(f"{path}: a study is a mapping, with keys such as title and cases")
    for section in (data.get("cases"), data.get("experiments")):
        if isinstance(section, dict):
            section.update({name: _located(entry, path.parent) for name, entry in section.items()})
    return checked(Study, data, path)


def _located(entry: Any, folder: Path) -> Any:
    """A model's file is named from the study's folder."""
    model = entry.get("model") if isinstance(entry, dict) else None
    if isinstance(model, str) and (file := source_file(model)):
        name = "" if is_case_file(model) else f":{model.rpartition(':')[2]}"
        return entry | {"model": f"{folder / file}{name}"}
    return entry
