"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
from launching import finish
from matplotlib import pyplot

from pyuq.workflow.plan import Plan

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
LESSONS = [page for page in PAGES if "tutorial" in page.name or "how-to" in page.parts]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


EXAMPLES = {  # Those that start ranks or workers are run beside the tests of those.
    f"{page.name}-{index}": code
    for page in PAGES
    for index, code in enumerate(blocks(page, "python"))
    if "executor=" not in code and page not in LESSONS
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_python_examples_run_and_print(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(EXAMPLES[name], {})
    assert capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:heavy tails")  # which the tutorial explains
@pytest.mark.parametrize("page", LESSONS, ids=lambda page: page.stem)
def test_a_lesson_runs_from_top_to_bottom(page, tmp_path, monkeypatch, capsys, cli, launch):
    monkeypatch.chdir(tmp_path)
    names, codes = {}, blocks(page, "python")
    for code in codes:
        exec(code, names)
        assert capsys.readouterr().out
    pyplot.close("all")
    (tmp_path / "rod.py").write_text(codes[0])
    for words in map(shlex.split, "".join(blocks(page, "sh")).splitlines()):
        if words[0] == "mpiexec":
            status, output = finish(launch(int(words[2]), "-m", *words[3:]))
            assert (status, ": converged" in output) == (0, True), output
        else:
            assert "mean" in cli(*words[1:]).stdout


def test_the_readmes_commands_run(cli):
    lines = "".join(blocks(ROOT / "README.md", "sh")).splitlines()
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("pyuq ")]
    assert len(commands) >= 3
    for command in commands:
        assert cli(*command).stdout


def test_the_example_study_is_valid(tmp_path):
    study, _ = blocks(ROOT / "docs" / "workflow.md", "yaml")
    (tmp_path / "couplings.yaml").write_text(study)
    plan = Plan({"studies": tmp_path / "couplings.yaml"}, tmp_path / "none")
    assert "results/couplings/tables/runs.csv" in plan.steps


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#:]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
