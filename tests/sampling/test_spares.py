"""Idle workers solve ahead, and that changes nothing but the time that a run takes."""

import math
import random
import threading
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from itertools import takewhile
from multiprocessing import get_context

import pytest
from launching import has_ended
from scipy import stats
from simulated import cluster
from toys import same_bits

import pyuq
from pyuq.planning.fitted_indices import NoFit
from pyuq.running import outlook
from pyuq.sampling import spares
from pyuq.sampling.preview import Preview

pytestmark = pytest.mark.filterwarnings(
    "ignore:the solver may have changed", "ignore::pyuq.StatisticsWarning"
)
INPUTS = [stats.uniform(), stats.uniform()]
WORK = [1, 2, 4, 8]
RUN = {"rmse": 0.018, "seed": 1, "pilot": 16}


@pytest.fixture
def _forecasts_do_not_fail(monkeypatch):
    """A run goes on without a forecast that raises, which would hide a mistake in it."""
    errors = []

    def watched(call):
        def watch(*arguments):
            try:
                return call(*arguments)
            except Exception as error:
                errors.extend([] if isinstance(error, NoFit) else [error])
                raise

        return watch

    for owner, name in (outlook.Outlook, "wishes"), (Preview, "update"):
        monkeypatch.setattr(owner, name, watched(getattr(owner, name)))
    yield
    for error in errors:
        raise error


def value(level, x):
    return x[0] + x[1] ** 2 / 4 + (0.02 + 0.1 * math.sin(20 * x[1])) / 2**level


class Solver:
    """It takes simulated time, which scatters by 40%, and logs its solves."""

    def __init__(self, sleep=lambda seconds: None, fault=lambda level, x: None):
        self.sleep, self.fault, self.log = sleep, fault, []

    def __call__(self, level, x):
        self.log.append((level, *x))
        self.sleep(WORK[level] * random.Random(x[0] + level).lognormvariate(-0.074, 0.385))
        self.fault(level, x)
        return value(level, x)

    def model(self, **options):
        defaults = {"work": WORK, "vectorized": False, "thread_safe": True, "weak_order": 1}
        return Undried(self, inputs=INPUTS, **defaults | options)

    @property
    def work(self):
        return sum(WORK[level] for level, *_ in self.log)


class Undried(pyuq.FunctionModel):
    """With no dry run and no check by a store, the log has only the solves of the run itself."""

    def dry_run(self, level):
        pass

    def solvers(self):
        return [value]


def serial(method=pyuq.mlmc, fault=lambda level, x: None, **options):
    solver = Solver(fault=fault)
    return method(solver.model(), threads=1, **options), solver


def on_cluster(size, method=pyuq.mlmc, fault=lambda level, x: None, stated=True, **options):
    with cluster(size, stated=stated) as workers:
        solver = Solver(workers.sleep, fault)
        return method(solver.model(), executor=workers, **options), solver, workers


def numbers(result):
    def timeless(data):
        if isinstance(data, dict):
            skipped = ("seconds", "spare_solves", "spare_work")
            return {key: timeless(x) for key, x in data.items() if key not in skipped}
        return list(map(timeless, data)) if isinstance(data, list) else data

    return repr(timeless(result._as_data()))


CASES = {
    "mlmc": (pyuq.mlmc, RUN),
    "estimate": (pyuq.estimate, {"rmse": 0.003, "seed": 1}),
    "cmlmc": (pyuq.cmlmc, {"tolerance": 0.03, "seed": 1, "pilot": 16}),
    "mlblue": (pyuq.mlblue, {"levels": [0, 2], "rmse": 0.015, "seed": 1}),
    "targets": (pyuq.mlmc, RUN | {"target": ["mean", "std", pyuq.Quantile(0.7)], "rmse": 0.025}),
    "sensitivity": (pyuq.sensitivity, {"rmse": 0.04, "seed": 1}),
    "sets": (pyuq.sensitivity, {"rmse": 0.04, "seed": 1, "surrogate": False}),
    "probability": (pyuq.probability, {"above": 1.2, "rtol": 0.3, "seed": 1}),
}


def cases(*names):
    return ["mlmc", "estimate", *(pytest.param(name, marks=pytest.mark.long) for name in names)]


@pytest.mark.usefixtures("_forecasts_do_not_fail")
@pytest.mark.parametrize("case", cases(*list(CASES)[2:]))
def test_the_bits_are_the_serial_ones_and_every_spare_solve_is_reported(case):
    method, options = CASES[case]
    alone, needed = serial(method, **options)
    result, solver, _ = on_cluster(24, method, **options)
    assert numbers(result) == numbers(alone)
    assert (alone.spare_solves, alone.spare_work) == (0, 0)
    assert result.spare_solves == len(solver.log) - len(needed.log)
    assert result.spare_work == solver.work - needed.work
    assert not Counter(needed.log) - Counter(solver.log)
    assert bool(result.spare_solves) == (case != "probability")


def test_solving_ahead_shortens_a_run(monkeypatch, tmp_path):
    result, _, ahead = on_cluster(24, **RUN)
    assert result.work / (24 * ahead.now) > 0.7
    assert f"{result.spare_solves} more solves" in str(result)
    result.save(tmp_path / "result.nc")
    assert pyuq.load(tmp_path / "result.nc").spare_work == result.spare_work > 0
    monkeypatch.setattr(spares, "_EXPENSIVE", math.inf)
    assert on_cluster(24, **RUN)[2].now > 1.2 * ahead.now


def test_long_solves_start_before_many_short_ones():
    _, solver, _ = on_cluster(4, samples=[200, 4, 4, 4], seed=1)
    assert max(level for level, *_ in solver.log[:8]) == 3


def fail(level, x):
    raise ArithmeticError("diverged")


@pytest.mark.parametrize("fault", ["fails", "hangs"])
def test_a_spare_solve_that_goes_wrong_does_no_harm(fault):
    alone, needed = serial(**RUN)
    known, met = set(needed.log), []
    with cluster(24) as workers:

        def misbehave(level, x):
            if (level, *x) not in known:
                met.append(level)
                fail(level, x) if fault == "fails" else workers.sleep(math.inf)

        result = pyuq.mlmc(Solver(workers.sleep, misbehave).model(), executor=workers, **RUN)
    assert met
    assert same_bits(result, alone)
    assert workers.now < 3 * alone.work / 24
    assert not workers.running


@pytest.mark.parametrize("case", cases("targets", "sensitivity"))
def test_a_needed_solve_that_fails_gives_the_serial_error(case):
    method, options = CASES[case]
    log = serial(method, **options)[1].log
    fatal = next(solve for solve in reversed(log) if log.count(solve) == 1)

    def fault(level, x):
        return (level, *x) == fatal and fail(level, x)

    with pytest.raises(pyuq.SampleError) as alone:
        serial(method, fault, **options)
    with pytest.raises(pyuq.SampleError) as shared:
        on_cluster(24, method, fault, **options)
    assert str(shared.value) == str(alone.value)


@pytest.mark.parametrize("stored", [False, True])
def test_allowed_failures_count_as_in_a_serial_run(stored, tmp_path):
    options = RUN | {"max_failures": 0.2, "fault": lambda k, x: x[1] > 0.95 and fail(k, x)}
    result, solver, _ = on_cluster(24, store=tmp_path / "s.db" if stored else None, **options)
    alone, needed = serial(**options)
    assert numbers(result) == numbers(alone)
    assert result.spare_solves == len(solver.log) - len(needed.log)
    assert len(set(solver.log)) == len(solver.log)


@pytest.mark.parametrize(
    ("method", "limit"),
    [
        (pyuq.mlmc, {"budget": 700}),
        (pyuq.mlmc, {"rmse": 0.005, "max_work": 500}),
        (pyuq.estimate, {"budget": 700}),
    ],
)
def test_a_limit_on_the_work_holds_with_the_serial_bits(method, limit):
    result, solver, _ = on_cluster(24, method, seed=1, pilot=16, **limit)
    assert numbers(result) == numbers(serial(method, seed=1, pilot=16, **limit)[0])
    assert solver.work == result.work <= (limit.get("budget") or limit["max_work"])


def test_spare_solves_go_on_after_one_that_failed_by_chance():
    alone, needed = serial(**RUN)
    coupled = {solve[1:] for solve in needed.log if solve[0]}
    unlucky = [solve for solve in needed.log if solve[1:] not in coupled][RUN["pilot"]]
    with cluster(24) as workers:
        solver = Solver(workers.sleep)
        solver.fault = lambda k, x: (k, *x) == unlucky and solver.log.count(unlucky) == 1 and 1 / 0
        result = pyuq.mlmc(solver.model(), executor=workers, **RUN)
    assert solver.log.count(unlucky) == 2
    assert same_bits(result, alone)
    later = takewhile(unlucky.__ne__, reversed(solver.log))
    coupled = {solve[1:] for solve in solver.log if solve[0]}
    assert any(solve[1:] not in coupled for solve in {*later} - {*needed.log})


def test_one_slow_spare_solve_among_many_does_not_stop_the_others(monkeypatch):
    ahead = spares.Wishes({}, [{pyuq.sampling.streams.Stream(0): 1500}], math.inf)
    monkeypatch.setattr(outlook.Outlook, "wishes", lambda self: ahead)

    def delay(level, x):  # The pilot takes long, and one spare solve hangs meanwhile.
        workers.sleep(math.inf if len(solver.log) == 400 else 30 * (level == 2))

    with cluster(50) as workers:
        solver = Solver(workers.sleep, delay)
        result = pyuq.mlmc(solver.model(), executor=workers, **RUN | {"rmse": 0.2})
    assert result.spare_solves > 1000


def test_sensitivity_reports_the_spare_solves_from_before_it_gave_up_its_surrogate():
    def run(sleep, **options):
        log = []

        def jumping(level, x):
            log.append(sleep(random.Random(x[0]).lognormvariate(0, 0.4)))
            return float(math.sin(40 * x[0]) > 0) + x[1]

        model = Undried(
            jumping, inputs=INPUTS, work=1, max_level=0, vectorized=False, thread_safe=True
        )
        return pyuq.sensitivity(model, rmse=0.05, seed=1, **options), len(log)

    alone, needed = run(lambda seconds: None, threads=1)
    with cluster(100) as workers:
        result, made = run(workers.sleep, executor=workers)
    assert "sets are solved" in str(result._state.notes.log)
    assert numbers(result) == numbers(alone)
    assert result.spare_solves == made - needed


def test_a_pool_of_threads_warns_if_the_model_cannot_use_it():
    model = Solver().model(thread_safe=False)
    with ThreadPoolExecutor(2) as pool, pytest.warns(RuntimeWarning, match="one solve at a time"):
        pyuq.mc(model, level=0, samples=4, seed=1, executor=pool)


@pytest.mark.long
def test_a_store_keeps_the_spare_solves_and_analyze_repeats_the_run(tmp_path):
    store = tmp_path / "run.db"
    result, first, _ = on_cluster(24, store=store, **RUN)
    assert same_bits(result, serial(**RUN)[0])
    assert same_bits(pyuq.analyze(store), result)
    kept = len(pyuq.samples(store))
    assert len(first.log) - result.spare_solves < kept <= len(first.log)
    tighter, later = serial(store=store, **RUN | {"rmse": 0.009})
    assert same_bits(tighter, serial(**RUN | {"rmse": 0.009})[0])
    assert len(pyuq.samples(store)) == kept + len(later.log)


@pytest.mark.parametrize("option", ["checkpoint", "store"])
def test_an_interrupted_run_halts_its_solves_and_goes_on_to_the_same_bits(option, tmp_path):
    options = RUN | {option: tmp_path / "run"}
    for moment in (5, 9):
        with cluster(24) as workers, pytest.raises(KeyboardInterrupt):  # noqa: PT012
            workers.interrupt_at = moment
            pyuq.mlmc(Solver(workers.sleep).model(), executor=workers, **options)
        assert not workers.running
    assert same_bits(on_cluster(7, **options)[0], serial(**RUN)[0])


def test_one_worker_and_cheap_or_vectorised_solvers_make_no_spare_solves():
    assert on_cluster(1, **RUN)[0].spare_solves == 0
    assert on_cluster(1, stated=False, **RUN)[0].spare_solves == 0
    with cluster(24) as workers:
        cheap = Solver(lambda seconds: workers.sleep(seconds * 1e-5)).model()
        assert pyuq.mlmc(cheap, executor=workers, **RUN).spare_solves == 0

        def vectorised(level, x):
            workers.sleep(1.0)
            return x[:, 0] + x[:, 1] / 50 / 2**level

        model = pyuq.FunctionModel(vectorised, inputs=INPUTS, work=WORK, thread_safe=True)
        assert pyuq.mlmc(model, executor=workers, **RUN).spare_solves == 0


def test_all_the_workers_of_any_executor_are_used():
    options = {"level": 0, "samples": 1500, "seed": 1}
    result, _, workers = on_cluster(700, pyuq.mc, stated=False, **options)
    assert workers.most_busy == 700
    assert same_bits(result, serial(pyuq.mc, **options)[0])
    assert on_cluster(24, stated=False, **RUN)[0].spare_solves


@pytest.fixture
def eager(monkeypatch):
    """However quick the solves are, real workers make spare ones, and at every chance."""
    monkeypatch.setattr(spares, "_EXPENSIVE", 0.0)
    monkeypatch.setattr(spares, "_FORECAST_SHARE", math.inf)
    monkeypatch.setattr("pyuq.sampling.pieces._SHORTEST", 0.0)
    monkeypatch.setattr("pyuq.sampling.pieces._SECONDS_PER_WORKER", 0.0)


@pytest.mark.usefixtures("eager")
@pytest.mark.parametrize("kind", ["own threads", "threads", "processes"])
def test_real_workers_are_freed_from_a_spare_solve_that_hangs(kind, tmp_path):
    """The run's last solve waits until a spare one hangs, so one always does."""
    alone, needed = serial(**RUN)
    known, last, marker = set(needed.log), needed.log[-1], tmp_path / "hangs"

    def solve(level, x):
        pause = threading.Event().wait
        if (level, *x) not in known:
            marker.touch()
            while marker.exists():
                pause(0.05)
        for _ in range(1200 * ((level, *x) == last)):
            if marker.exists() or pause(0.05):
                break
        return value(level, x)

    pools = {"threads": ThreadPoolExecutor(4)}
    pools["processes"] = ProcessPoolExecutor(4, get_context("fork"))
    model = Undried(
        solve, inputs=INPUTS, work=WORK, vectorized=False, thread_safe=True, weak_order=1
    )
    try:
        with pools["threads"], pools["processes"]:  # Their ends wait for every worker.
            result = pyuq.mlmc(model, executor=pools.get(kind), threads=4, **RUN)
    finally:
        marker.unlink()
    assert same_bits(result, alone)
    assert result.spare_solves


@pytest.mark.usefixtures("eager")
def test_the_program_of_a_spare_solve_ends_with_the_run(monkeypatch, tmp_path):
    """Only spare solves reach level 3. Those on level 2 wait for one to start."""
    beyond = spares.Wishes({}, [{pyuq.sampling.streams.Stream(3): 2}], math.inf)
    monkeypatch.setattr(outlook.Outlook, "wishes", lambda self: beyond)
    script = f"""case $1 in
        3) echo $$ >> '{tmp_path}/pids'; exec sleep 600;;
        2) until [ -s '{tmp_path}/pids' ]; do sleep 0.05; done;; esac; echo $2"""
    command = ["sh", "-c", script, "sh", "{level}", "{x0}"]
    model = pyuq.ProgramModel(command, inputs=INPUTS, work=WORK)
    result = pyuq.mlmc(model, rmse=0.3, seed=1, pilot=16, max_level=2, threads=8)
    assert result.spare_solves
    assert all(map(has_ended, (tmp_path / "pids").read_text().split()))
