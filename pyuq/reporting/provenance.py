"""The record of what was run, with what it takes to run it again."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

from pyuq.reporting.run import Run
from pyuq.reporting.tables import Grid

_MOST_OUTPUTS = 8  # that one row names
Entries = Iterator[tuple[str, Any]]  # An entry whose value is None is left out.


def _model(parameters: Mapping[str, Any], prefix: str = "") -> Entries:
    for name, value in parameters.items():
        members = dict(enumerate(value)) if name == "models" else {name: value}
        for key, member in members.items():
            if isinstance(member, Mapping) and "model" in member:
                yield f"{prefix}Model {key}", member["model"]
                yield from _model(member, f"{prefix}Model {key}: ")
            elif name == "inputs" and isinstance(value, list):
                for law in map(str, value):
                    own, _, rest = law.rpartition(" ~ ")
                    yield f"{prefix}Input {own}".rstrip(), rest
            elif name != "model":
                yield f"{prefix}Parameter {key}", member


def _targets(questions: list[Any]) -> Entries:
    by_output: dict[str, list[str]] = {}
    for output, target, tolerance in questions:
        by_output.setdefault(output, []).append(f"{target} ({tolerance})".removesuffix(" (None)"))
    alike: dict[str, list[str]] = {}
    for output, own in by_output.items():
        alike.setdefault(", ".join(own), []).append(output)
    for text, outputs in alike.items():
        is_all = len(outputs) == len(by_output) > _MOST_OUTPUTS
        yield f"Targets of {'each output' if is_all else ', '.join(outputs)}", text


def _questions(run: Run) -> Entries:
    """The targets and the tolerances as they were given, and not as the run worked them out."""
    aim = run.aim
    if run.chance:
        yield "Event", run.chance.event
        both = aim["rmse"] if isinstance(aim.get("rmse"), list) else (aim.get("rmse"), None)
        yield from zip(("Option rmse", "Option rtol"), both, strict=True)
        yield "Option crash_is_failure", run.settings["crash_is_failure"] or None
    elif run.indices:
        given = {x.output: x.tolerance for x in run.indices if not math.isnan(x.tolerance)}
        is_one = len(given) == len(run.indices) and len(set(given.values())) == 1
        yield "Option rmse", run.indices[0].tolerance if is_one else given or None
    elif "questions" in aim or len(run.estimators) > 1:
        yield from _targets(aim.get("questions") or [(*x[:2], None) for x in run.estimators])
    else:
        yield "Target", run.estimators[0].target if run.estimators else None
        for name in ("rmse", "tolerance"):
            both = aim[name] if isinstance(aim.get(name), list) else (aim.get(name), None)
            yield from zip((f"Option {name}", "Option rtol"), both, strict=True)
    yield from ((f"Option {name}", aim.get(name)) for name in ("confidence", "budget"))
    if not (aim or run.is_analysis):
        levels = run.estimators[0].levels if run.estimators else run.levels
        yield "Levels", levels["level"].tolist()
        counts = (levels["samples"] // levels["replicates"]).tolist()
        yield "Option samples" if run.is_converged else "Samples so far", counts


def _entries(run: Run) -> Entries:
    settings = run.settings
    yield "Software", f"pyuq {run.version}, with its {run.kernels} kernels"
    yield "Function", settings.get("method", run.method)
    yield "Seed", None if run.model == "table" else run.seed
    yield "Model", run.model
    yield from _model(run.parameters)
    yield from ((f"Model's {name}", x) for name, x in run.options.get("model", {}).items())
    yield "Reweighted to", run.details.get("inputs")
    yield from _questions(run)
    yield "Option levels", None if "models" in run.parameters else settings.get("levels")
    yield "Option pilot", settings.get("pilot") if "levels" in settings else None
    older = {name: settings.get(name) or None for name in ("min_level", "bins", "moments")}
    yield from ((f"Option {name}", x) for name, x in run.options.get("call", older).items())


def provenance(run: Run) -> Grid:
    rows = [
        (name, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))
        for name, value in _entries(run)
        if value is not None
    ]
    note = "The solver's own code and files are not recorded here."
    if not (run.options or run.is_analysis):
        note += " Nor are the model's work and order, or options such as pilot and max_work."
    if any("uniform(" in text for _, text in rows):
        note += " Distributions have SciPy's arguments: uniform(a, b) runs from a to a + b."
    if run.work_unit == "seconds" and run.aim:
        note += (
            " The sample counts depended on measured time, so another run with this seed will "
            "differ."
        )
    return Grid("Provenance", ["Item", "Value"], rows, note)
