"""Programs and servers as models."""

import json
import socket
import subprocess
import sys
import time
import traceback
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from launching import has_ended
from scipy import stats
from servers import EXAMPLES, faulty_server, umbridge_server
from toys import same_bits

import pyuq
from pyuq.models.registry import build_model

# Several models here give constants, to show what the solver was given.
pytestmark = pytest.mark.filterwarnings(
    "ignore:(the output was the same|constant had one value) in all"
)


@pytest.fixture(autouse=True)
def _in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def script(text, *arguments, **options):
    Path("solver.sh").write_text(text)
    options = {"inputs": {"k": stats.uniform()}, "work": 1} | options
    return pyuq.ProgramModel(["sh", "solver.sh", *arguments], **options)


def run(model, samples=2):
    return pyuq.mc(model, level=0, samples=samples, seed=1, threads=1)


def test_the_example_program_matches_its_numpy_twin():
    model = build_model(f"{EXAMPLES}/external_program.py:model", {})
    twin = pyuq.FunctionModel(
        lambda level, k: 20 + 70 * (1 - k / (4 * 2**level)) ** (4 * 2**level),
        inputs=[stats.uniform(0.5, 1)],
        work=lambda level: 2**level,
    )
    ours, theirs = (pyuq.mlqmc(m, samples=[8, 2], replicates=4, seed=1) for m in (model, twin))
    assert ours.mean == pytest.approx(theirs.mean, rel=1e-13)
    assert not list(Path(model._runner.folder).iterdir())


def test_a_link_in_files_is_copied_under_its_own_name():
    Path("version-2.txt").write_text("{k}\n")
    Path("deck.template").symlink_to("version-2.txt")
    linked = run(script("cat deck", files=["deck.template"]))
    assert linked.mean == run(script("echo $1", "{k}")).mean
    assert Path("version-2.txt").read_text() == "{k}\n"


def test_templates_output_files_and_fortran_numbers():
    Path("case").mkdir()
    Path("case/input.template").write_text("# {other} stays\n{k}, 1.5D+01\n")
    options = {"files": ["case"], "output_file": "out.dat", "outputs": ["k", "constant"]}
    result = run(script("cp case/input out.dat; echo done", **options))
    twin = pyuq.FunctionModel(lambda level, x: x, inputs=[stats.uniform()], work=1)
    assert result.mean.values.tolist() == [run(twin).mean, 15]


@pytest.mark.parametrize("output_file", [None, "out"])
@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("1.5 -2.5-100\r\n", "utf-16"),
        ("# é\n" * 30_000 + "1.5 -2.5E-100\n\n", "utf-16-be"),
        ('"1.5","−2.5d-100"', "utf-8-sig"),
        ("1,5;-2,5e-100 # in m²", "cp1252"),
    ],
    ids=["windows", "long", "quoted", "semicolons"],
)
def test_output_as_other_systems_write_it(text, encoding, output_file):
    Path("saved").write_text(text[-200:] if output_file else text, encoding)
    options = {"files": ["saved"], "outputs": ["a", "b"], "output_file": output_file}
    sample = pyuq.replay(script("tee out < saved", **options), level=0, index=0, seed=1)
    assert list(sample[0]) == [1.5, -2.5e-100]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "latin-1"])
def test_a_template_keeps_its_encoding(encoding, tmp_path):
    Path("in.template").write_bytes("é = {µ:.1f}\r\n".encode(encoding))
    options = {"inputs": {"µ": stats.uniform(2, 1e-9)}, "files": ["in.template"]}
    pyuq.replay(script(f"cp in {tmp_path}; echo 1", **options), level=0, index=0, seed=1)
    assert Path("in").read_bytes() == "é = 2.0\r\n".encode(encoding)


def test_a_program_may_draw_everything_from_its_seed():
    model = script('echo "$1"', "{seed}", inputs=None)
    result = run(model, 40)
    assert abs(result.mean - 2**30) < 4 * result.standard_error < 2**29
    with pytest.raises(ValueError, match="no fixed list of inputs"):
        pyuq.qmc(model, level=0, samples=2)


def test_arguments_reach_the_program_as_they_are():
    text = "$(touch hacked); `id` * {unknown} 'q'"
    with pytest.raises(pyuq.SampleError) as caught:
        run(script('printf %s "$1" > seen; exit 1', text))
    folder = Path(caught.value.cause.rpartition("kept in ")[2])
    assert (folder / "seen").read_text() == text
    assert not (folder / "hacked").exists()


def test_a_samples_seed_is_its_own_and_the_same_on_both_levels():
    model = script('echo "$1"', "{seed}", work=[1, 2])
    pairs = [pyuq.replay(model, level=1, index=i, seed=1, coupled=True) for i in range(3)]
    assert all(pair[0] == pair[1] for pair in pairs)
    assert len({pair[0] for pair in pairs}) == 3


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("echo mesh is bad >&2; exit 3", {}, "exited with status 3, saying 'mesh is bad'"),
        ("kill -SEGV $$", {"retries": 2}, "signal 11.*last of 3 tries"),
        ("echo finished", {}, "'finished' in its last line, where only numbers belong"),
        ("echo 1 2", {}, "2 numbers in its last line, not 1"),
        ("echo 1,5", {}, "write decimal points"),
        ("echo 1_5", {}, "only numbers belong"),
        ("echo NaN", {}, "not finite"),
        ("true", {"output_file": "drag.txt"}, "wrote no drag.txt"),
    ],
)
def test_a_failure_stops_the_run_and_keeps_its_folder(text, options, message):
    with pytest.raises(pyuq.SampleError, match=message) as caught:
        run(script(text, **options))
    folder = Path(caught.value.cause.rpartition("kept in ")[2])
    assert f"k={json.loads((folder / 'inputs.json').read_text())['k']!r}" in caught.value.cause


def test_a_time_limit_ends_the_programs_children_too(tmp_path):
    model = script(f"sleep 60 & echo $! > {tmp_path}/child; wait", timeout=0.5)
    with pytest.raises(pyuq.SampleError, match=r"timeout=0\.5"):
        pyuq.replay(model, level=0, index=0, seed=1)
    assert has_ended(Path("child").read_text())


def test_a_program_does_not_outlive_a_killed_run():
    Path("solver.sh").write_text(
        f"echo $$ > {Path.cwd()}/p; mv {Path.cwd()}/p {Path.cwd()}/pid; sleep 60"
    )
    code = "pyuq.ProgramModel(['sh', 'solver.sh'], inputs=[scipy.stats.norm()])"
    code = f"import pyuq, scipy.stats; pyuq.replay({code}, level=0, index=0, seed=1)"
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        while not Path("pid").exists() and process.poll() is None:
            time.sleep(0.05)
        time.sleep(0.5)
        process.kill()
    assert has_ended(Path("pid").read_text())


def test_names_formats_and_whole_numbers_are_filled_in():
    inputs = {"wind-speed": stats.uniform(1, 1e-9), "n": stats.randint(6, 7)}
    model = script('[ "$1 $2" = "1.000 6" ] && echo 1', "{wind-speed:.3f}", "{n}", inputs=inputs)
    assert run(model).mean == 1


@pytest.mark.parametrize(
    ("law", "text"),
    [
        (stats.Binomial(n=4, p=1 - 1e-12), "4"),
        (stats.make_distribution(stats.poisson)(mu=1e-12), "0"),
        (stats.bernoulli(1), "1"),
        (stats.Normal(mu=2.0**60, sigma=1), "1.152921504606847e+18"),
    ]
    if hasattr(stats, "Binomial")
    else [(stats.bernoulli(1), "1")],
)
@pytest.mark.filterwarnings("ignore:an input has a value of probability")
def test_a_discrete_input_arrives_as_a_whole_number(law, text):
    assert run(script(f'[ "$1" = {text} ] && echo 1', "{n}", inputs={"n": law})).mean == 1


@pytest.mark.parametrize(
    ("given", "threads", "each"), [(4, None, 1), (4, 2, 2), (4, 1, 4), (0, 2, 1)]
)
def test_programs_share_the_threads_of_the_run(given, threads, each, monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.setenv(name, str(given)) if given else monkeypatch.delenv(name, raising=False)
    model = script("echo $OMP_NUM_THREADS ${OPENBLAS_NUM_THREADS:-1}", outputs=["omp", "blas"])
    result = pyuq.mc(model, level=0, samples=8, threads=threads)
    assert result.mean.values.tolist() == [each, each]


def test_a_retry_has_the_same_inputs(tmp_path):
    flaky = f'[ -e {tmp_path}/"$1" ] || {{ touch {tmp_path}/"$1"; exit 1; }}; echo "$1"'
    assert same_bits(run(script(flaky, "{k}", retries=1), 4), run(script('echo "$1"', "{k}"), 4))


def test_ranks_that_open_mpi_starts_as_separate_jobs_are_a_failure():
    """The launcher prints what Open MPI 5 does under `srun --mpi=pmi2`, and exits with 0."""
    warning = "No PMIx server was reachable, but a PMI1/2 was detected."
    launcher = ["sh", "-c", f'echo "{warning}" >&2; "$@"; "$@"', "{ranks}"]
    with pytest.raises(pyuq.SampleError, match=r"one rank each.*--mpi=pmix' with Open MPI"):
        run(script("echo 1", ranks=2, launcher=launcher))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("sh solver.sh", "must be a list"),
        (["no-such-solver"], "no program"),
        (["sh", "{levl}"], "did you mean 'level'"),
        (["sh", "{X0}"], "did you mean 'x0'"),
        (["sh", "{x0:d}"], "format that does not fit"),
    ],
)
def test_bad_commands(command, message):
    with pytest.raises(ValueError, match=message):
        pyuq.ProgramModel(command, inputs=[stats.uniform()])


@pytest.fixture
def server():
    with umbridge_server() as started:
        yield started


def test_a_umbridge_server(server, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    process, port = server
    model = build_model(f"{EXAMPLES}/umbridge_model.py:projectile", {"port": port})
    result = pyuq.mlqmc(model, samples=[8, 2], replicates=8, seed=1)
    drag = stats.uniform(0.5, 1)
    exact = [
        drag.expect(lambda c: 2 * (1 - (1 - c / 8) ** 8) / c),
        drag.expect(lambda c: 2 * (1 - c / 8) ** 8),
    ]
    assert np.all(np.abs(result.mean - exact) < 5 * result.pointwise_error)

    url, two = f"http://127.0.0.1:{port}", [stats.norm()] * 2
    for arguments, options, message in [
        ((url, "backward"), {"inputs": two}, "Supported models are: .'forward'"),
        ((url,), {"inputs": two[:1]}, "takes 2 inputs"),
        ((url,), {"inputs": two}, "gives 2 values, not 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            run(pyuq.UMBridgeModel(*arguments, **options))
    process.kill()
    process.wait()
    with pytest.raises(pyuq.SampleError, match=r"speed=.*the request failed"):
        pyuq.replay(model, level=0, index=0, seed=1)


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    """Makes models of a server that does what their configuration says."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "127.0.0.1")
        patch.chdir(tmp_path_factory.mktemp("server"))
        with faulty_server() as (_, port):
            url = f"http://me:s%2Fcret@127.0.0.1:{port}"
            yield partial(pyuq.UMBridgeModel, url, inputs=[stats.norm()], work=[1, 1e3, 1e6])


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("raise", "status 500.*when its model raises"),
        ("nan", "gave nan, which is not finite"),
        ("-inf", "gave -inf, which is not finite"),
        ("short", "reported InvalidOutput"),
        ("hang", "did not answer within timeout=1 seconds"),
    ],
)
def test_a_servers_failure_is_named(faulty, fault, message):
    with pytest.raises(pyuq.SampleError, match=message) as caught:
        run(faulty(config=lambda level: {"fault": fault}, timeout=1))
    assert "cret" not in "".join(traceback.format_exception(caught.value))


def test_a_configuration_may_hold_numpys_numbers(faulty):
    tripled = faulty(config=lambda level: {"factor": np.int64(3), "grid": np.arange(2)})
    assert run(tripled).mean == pytest.approx(3 * run(faulty()).mean)
    with pytest.raises(
        ValueError, match=r"config\(0\) must be a mapping that can be written as JSON"
    ):
        run(faulty(config=lambda level: {"factor": object()}))


@pytest.mark.parametrize(
    "start", ["http://me:secret", "http://me:se/cret", "me:secret", "ftp://cret"]
)
def test_a_password_is_not_shown(start, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"{start}@127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(ValueError, match=r"\*\*\*@127.0.0.1") as caught:
            run(pyuq.UMBridgeModel(url, inputs=[stats.norm()]))
    assert "cret" not in "".join(traceback.format_exception(caught.value))


def test_a_password_is_not_saved():
    result = run(script('echo "$1"', "{k}", "--mesh=https://me:secret@127.0.0.1/mesh"))
    assert result.parameters["command"][-1] == "--mesh=https://***@127.0.0.1/mesh"


@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"config": lambda level: {"level": level**2}}, "config on level 2 has changed"),
        (
            {"inputs": lambda level: [stats.norm(1) if level else stats.norm()]},
            "inputs on level 1 has changed",
        ),
    ],
)
def test_a_checkpoint_notices_a_change_on_an_expensive_level(faulty, change, message):
    """Only level 2's configuration differs in the first, and no output shows it."""
    resume = partial(pyuq.mlmc, samples=[4, 2, 2], checkpoint="run.nc")
    assert same_bits(resume(faulty()), resume(faulty()))
    with pytest.raises(ValueError, match=message):
        resume(faulty(**change))
