"""Turns the studies into the workflow's jobs, each under the name of its output."""

import re
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

from pyuq.interface.arguments import suggest
from pyuq.workflow import paths
from pyuq.workflow.declarations import Problem
from pyuq.workflow.jobs import Job
from pyuq.workflow.product_jobs import ClaimsJob, FigureJob, SummaryJob, TableJob
from pyuq.workflow.products import ClaimKind, Evidence, Product
from pyuq.workflow.reading import PRESETS
from pyuq.workflow.resources import Cluster, ResourceRequest, Workload
from pyuq.workflow.sampling_jobs import ExperimentJob, RatesJob, RunJob, ScreenJob
from pyuq.workflow.study import Study, checked, read_study
from pyuq.workflow.workloads import experiment_workload, run_workload, screening_workload

SHIPPED = Path(__file__).parents[1] / "studies"
_SETTINGS = ("preset", "studies", "cluster")
_RESERVED = (  # the rules, and the folders in results/
    *("all", "forecast", "screen", "rates", "run", "experiment", "figure", "table", "claims"),
    *("summary", "logs", "checkpoints"),
)
_START_SECONDS = 1.0  # of any job, for Python and its imports
_FIRST = 1e9  # seconds, more than any job is predicted to take


@dataclass(frozen=True)
class Step:
    job: Job
    inputs: list[str]
    workload: Callable[[], Workload]  # put off until it is needed, since a run's takes a pilot


class Plan:
    """`config` is Snakemake's. `shipped` has a folder for each built-in study."""

    def __init__(self, config: Mapping[str, Any], shipped: Path = SHIPPED) -> None:
        for key in config:
            if key not in _SETTINGS:
                raise ValueError(f"--config has no key {key!r}; {suggest(key, _SETTINGS)}")
        self.preset = config.get("preset", "laptop")
        if self.preset not in PRESETS:
            raise ValueError(f"there is no preset {self.preset!r}; {suggest(self.preset, PRESETS)}")
        self.cluster = checked(Cluster, config.get("cluster", {}), "cluster")
        own = _own_studies(config.get("studies", []))
        files = {path.stem: path for path in [*sorted(shipped.glob("*/*.yaml")), *own]}
        for name, path in files.items():
            if name in _RESERVED or not re.fullmatch(r"[A-Za-z][\w-]*", name, re.ASCII):
                raise ValueError(
                    f"{path}: a study is named after its file, by letters, digits, - and _, "
                    f"and as none of {', '.join(_RESERVED)}: rename the file"
                )
        self.files = files
        self.studies = {name: read_study(path, self.preset) for name, path in files.items()}
        self.steps: dict[str, Step] = {}
        self._readers: dict[str, list[str]] = defaultdict(list)
        self._priorities: dict[str, float] = {}
        for name, study in self.studies.items():
            self._add_cases(f"results/{name}", study)
            self._add_products(name, f"results/{name}", study)
        self.usual = [name for name, study in self.studies.items() if not study.on_request]
        parts = [f"results/{name}/claims.json" for name in self.usual]
        self._add(SummaryJob(output="results/claims.csv", parts=parts), parts)

    def targets(self, study: str) -> list[str]:
        return [output for output in self.steps if output.startswith(f"results/{study}/")]

    def default_targets(self) -> list[str]:
        return [*(file for name in self.usual for file in self.targets(name)), "results/claims.csv"]

    def figure_beside(self, name: str, claim: ClaimKind) -> str | None:
        """The one that it names, or else the last of the narrowest that show all its evidence."""
        study = self.studies[name]
        needed = set(_evidence("", study, [claim]).files)
        shown = {key: set(_evidence("", study, [one]).files) for key, one in study.figures.items()}
        fitting = [key for key in reversed(shown) if needed and needed <= shown[key]]
        return claim.figure or min(fitting, key=lambda key: len(shown[key]), default=None)

    def demand(self, output: str) -> ResourceRequest:
        return ResourceRequest(self.steps[output].workload(), self.cluster)

    def core_hours(self, study: str) -> float:
        return sum(self.demand(output).seconds for output in self.targets(study)) / 3600

    def priority(self, output: str) -> float:
        """The predicted seconds of the longest chain that waits for a job, its own included.

        Starting those first leaves short jobs to fill the cores at the end. A job with several
        threads goes before them all, since later on its cores are seldom free at once.
        """
        if output not in self._priorities:
            demand = self.demand(output)
            own = demand.seconds + (_FIRST if demand.threads > 1 else 0)
            later = max(map(self.priority, self._readers[output]), default=0.0)
            self._priorities[output] = _START_SECONDS + own + later
        return self._priorities[output]

    def _add(
        self, job: Job, inputs: Iterable[str], load: Callable[[], Workload] = Workload
    ) -> None:
        self.steps[job.output] = Step(job, list(inputs), cache(load))
        for file in self.steps[job.output].inputs:
            self._readers[file].append(job.output)

    def _add_cases(self, folder: str, study: Study) -> None:
        for name, case in study.cases.items():
            problem, is_of_mean = case.problem(), case.is_of_mean()
            screening, rates = f"{folder}/{paths.screening(name)}", f"{folder}/{paths.rates(name)}"
            seed = _seed(study, paths.screening(name))
            counts = case.screen.counts()
            screen = ScreenJob(
                output=screening,
                problem=problem,
                samples=counts,
                selected=case.screened_output(),
                seed=seed,
                options=case.options_of("screen"),
                store=case.store,
            )
            self._add(screen, problem.sources(), partial(screening_workload, problem, counts))
            self._add(RatesJob(output=rates, screening=screening), [screening])
            for method in case.methods:
                for rmse in case.tolerances:
                    file = paths.run(name, method, rmse)
                    job = RunJob(
                        output=f"{folder}/{file}",
                        problem=problem,
                        rates=rates,
                        method=method,
                        rmse=rmse,
                        options=case.options_of(method),
                        store=case.store,
                        seed=_seed(study, file),
                        reach=study.reach,
                        scales=case.scales,
                        is_of_mean=is_of_mean,
                    )
                    load = partial(run_workload, problem, method, rmse, study.reach)
                    self._add(job, [rates], load if is_of_mean else partial(Workload, unknown=True))

    def _add_products(self, study_name: str, folder: str, study: Study) -> None:
        def add(
            cls: Any,
            file: str,
            products: Iterable[Product],
            load: Callable[[], Workload] = Workload,
            **fields: Any,
        ) -> None:
            evidence = _evidence(folder, study, products)
            inputs = [f"{folder}/{name}" for name in evidence.files]
            if isinstance(experiment := fields.get("experiment"), Problem):
                inputs += experiment.sources()
            self._add(cls(output=f"{folder}/{file}", evidence=evidence, **fields), inputs, load)

        for name, experiment in study.experiments.items():
            file = paths.experiment(name)
            fields = {"experiment": experiment, "seed": _seed(study, file)}
            add(
                ExperimentJob,
                file,
                [experiment],
                partial(experiment_workload, experiment),
                **fields,
            )
        for name, figure in study.figures.items():
            heading = [study.title, f"{paths.number(name)}{_first_sentence(figure.caption)}"]
            add(FigureJob, f"figures/{name}.png", [figure], figure=figure, heading=heading)
        for name, table in study.tables.items():
            add(TableJob, f"tables/{name}.csv", [table], table=table)
        claims = study.claims
        add(ClaimsJob, "claims.json", claims, study=study_name, preset=self.preset, claims=claims)


def _own_studies(setting: Any) -> list[Path]:
    names = setting if isinstance(setting, list) else str(setting).split(",")
    files = list(dict.fromkeys(Path(str(name).strip()) for name in names if str(name).strip()))
    for file in files:
        if sum(other.stem == file.stem for other in files) > 1:
            raise ValueError(f"two studies are named {file.stem!r}, after their files: rename one")
    return files


def _first_sentence(text: str) -> str:
    return re.split(r"(?<=\.)\s", " ".join(text.split()), maxsplit=1)[0]


def _seed(study: Study, file: str) -> int:
    """Every job has a seed of its own, so that the study's estimates are independent."""
    return zlib.crc32(f"{study.seed} {file}".encode())


def _evidence(folder: str, study: Study, products: Iterable[Product]) -> Evidence:
    files: list[str] = []
    cases: list[str] = []
    for needs in (product.needs() for product in products):
        cases += [*needs.rates, *needs.runs]
        files += [*map(paths.rates, needs.rates), *map(paths.experiment, needs.experiments)]
        for name in needs.runs:
            case = study.cases[name]
            methods = needs.methods or case.methods
            files += [
                paths.run(name, method, rmse) for method in methods for rmse in case.tolerances
            ]
    return Evidence(
        folder=folder,
        files=list(dict.fromkeys(files)),
        labels={name: study.cases[name].label or name for name in cases},
        problems={name: study.cases[name].problem().model_dump() for name in cases},
        screened={name: x for name in cases if (x := study.cases[name].screened_output())},
    )
