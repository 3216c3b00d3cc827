"""The manual's examples run, and its links lead somewhere."""

import math
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from launching import finish
from matplotlib import pyplot
from scipy import stats

import pyuq
from pyuq.workflow.plan import Plan

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
OLD_LINKS = runpy.run_path(str(ROOT / "scripts" / "old_links.py"))
HOW_TO = ROOT / "docs" / "how-to"
LESSONS = [ROOT / "docs" / "tutorial.md", HOW_TO / "expensive-solver.md", HOW_TO / "time-series.md"]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


EXAMPLES = {  # Those that start ranks or workers are run beside the tests of those.
    f"{page.name}-{index}": code
    for page in PAGES
    for index, code in enumerate(blocks(page, "python"))
    if "executor=" not in code and page not in LESSONS and page.parent != HOW_TO
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_python_examples_run_and_print(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(EXAMPLES[name], {})
    assert capsys.readouterr().out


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


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Does what a page says: saves the files that it names, and runs its code and its commands."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)

    def run(text):
        names = {}
        pattern = r"(?:`(\S+)`:\n\n)?^```(\w+)\n(.*?)^```"
        for file, language, code in re.findall(pattern, text, re.DOTALL | re.MULTILINE):
            if file:
                Path(file).write_text(code)
            elif language == "python":
                exec(code, names)
            elif language == "sh":
                subprocess.run(["bash", "-ec", code], check=True, timeout=300)

    return run


def assert_reported(name, output, exact):
    mean = pyuq.load(f"{name}.nc")[output, "mean"]
    assert abs(mean.value - exact) < mean.total_error(0.999) < 0.02 * exact
    assert "Provenance" in Path(f"{name}.html").read_text()


@pytest.mark.long
def test_from_a_program_to_a_report(follow):
    first_section = (ROOT / "docs" / "case-files.md").read_text().split("\n## ")[1]
    follow(first_section.replace("pyuq run ", "pyuq run --seed 1 "))
    variance = math.log(1 + (0.2 / 1.2) ** 2)
    rate = stats.lognorm(math.sqrt(variance), scale=1.2 * math.exp(-variance / 2))
    assert_reported("cooling", "final", 20 + 60 * rate.expect(lambda k: math.exp(-k)))


def test_from_an_equation_to_a_report(follow):
    follow((HOW_TO / "equation.md").read_text())
    assert_reported("cooling", "end", 20 + 60 * (math.exp(-0.8) - math.exp(-1.2)) / 0.4)


def test_from_a_table_to_a_report(follow):
    follow((HOW_TO / "existing-runs.md").read_text())
    assert_reported("stress", "stress", 200)


@pytest.mark.long
def test_from_a_paper_to_its_verdicts(follow):
    follow((HOW_TO / "papers.md").read_text())
    assert "reproduced" in set(pd.read_csv("results/averages/claims.csv")["verdict"])
    assert "averages/figures/spring.pdf" in Path("results/index.html").read_text()


@pytest.mark.long
def test_a_users_snakefile_runs_and_resumes_from_its_checkpoints(follow):
    follow((HOW_TO / "snakemake.md").read_text())
    summary = pd.read_csv("results/summary.csv")
    exact = 10 * math.log(1.1 / 0.9) / 0.2 / summary["depth"] ** 3
    assert (abs(summary["mean"] - exact) < 3 * 0.002).all()
    assert pyuq.load("results/beam-1.0.nc").details["work"]["earlier run"] > 0
    assert Path("results/beam-1.2.html").exists()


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


def anchors(page):
    text = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)
    headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
    return ["", *(re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#:]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_links_of_earlier_releases_lead_to_a_heading():
    """The site's build checks them too, with those of the generated pages."""
    sources = {"index.html": ROOT / "README.md", "changelog.html": ROOT / "CHANGELOG.md"}
    links, broken = OLD_LINKS["old_links"](), []
    assert len(links) > 300
    for address in links.values():
        page, _, anchor = address.partition("#")
        if page != "reference.html" and not page.startswith("source/"):
            file = sources.get(page, ROOT / "docs" / page.replace(".html", ".md"))
            if not file.exists() or (anchor and anchor not in anchors(file)):
                broken.append(address)
    assert not broken, "write their new addresses in scripts/old-links.txt"


def test_the_site_forwards_an_old_link_and_refuses_a_broken_one(tmp_path):
    (tmp_path / "new.html").write_text('<article><h2 id="b">B</h2></article>')
    links = {"new.html#a": "new.html#b", "in/old.html": "new.html", "in/old.html#c": "new.html#b"}
    OLD_LINKS["keep"](tmp_path, links)
    assert '<span id="a"></span><h2 id="b">' in (tmp_path / "new.html").read_text()
    moved = (tmp_path / "in" / "old.html").read_text()
    forwards = re.findall(r'id="(\w+)" href="(.*?)"', moved)
    assert forwards == [("moved", "../new.html"), ("c", "../new.html#b")]
    assert moved.count("location.replace") == 1
    with pytest.raises(ValueError, match="html#gone"):
        OLD_LINKS["keep"](tmp_path, {"new.html#gone": "new.html#gone"})
