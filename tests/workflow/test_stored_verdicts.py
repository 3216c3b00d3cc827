import json
import math
import re
import shutil
from collections import Counter

import pytest
from checkout import ROOT

from pyuq.workflow.findings import Finding
from pyuq.workflow.page import PAGE, write_page
from pyuq.workflow.plan import SHIPPED, Plan
from pyuq.workflow.stored import stored_claim, stored_claims

UNRESOLVED = "not resolved at this preset"
ALPHA = "Heat energy, nearest: α"


@pytest.fixture(scope="module")
def plan():
    return Plan({"preset": "workstation"})


def test_each_stored_verdict_is_of_a_present_claim_and_follows_from_its_interval(plan):
    """If you change a claim, measure it again at `workstation` or delete its stored row."""
    claims = {(name, one.claim): one for name in plan.usual for one in plan.studies[name].claims}
    for row in stored_claims():
        claim = claims.pop((row["study"], row["claim"]))
        assert stored_claim(claim.model_dump() | {"study": row["study"]}) is row
        if not math.isnan(row["ours"]):
            assert claim.verdict(Finding(row["ours"], row["low"], row["high"])) == row["verdict"]


def numbers(cell):
    found = re.findall(r"-?(?:inf|\d[\d.]*)", cell.replace("−", "-").replace("∞", "inf"))
    return list(map(float, found))


def test_the_gallery_shows_the_stored_verdicts():
    page = (ROOT / "docs" / "gallery.md").read_text()
    counts, differing, unresolved = (
        re.findall(r"^\| `(\w+)` \| (.*?) \| (.*?) \| (.*?) \|", part, re.M)
        for part in re.split(r"^### .*", page, flags=re.M)
    )
    assert Counter((row["study"], row["verdict"]) for row in stored_claims()) == Counter(
        {
            (study, verdict): int(count)
            for study, *cells in counts
            for verdict, count in zip(("reproduced", UNRESOLVED, "differs"), cells, strict=True)
        }
    )
    for verdict, table in (("differs", differing), (UNRESOLVED, unresolved)):
        shown = {
            (study, claim): (*numbers(published), *(numbers(measured) * 3)[:3])
            for study, claim, published, measured in table
        }
        assert shown == {
            (row["study"], row["claim"]): (row["published"], row["ours"], row["low"], row["high"])
            for row in stored_claims()
            if row["verdict"] == verdict
        }


@pytest.fixture
def items(plan, tmp_path, monkeypatch):
    """The page's entries by claim, after a run of `spde` that resolved nothing."""
    monkeypatch.chdir(tmp_path)

    def read(plan=plan, **changes):
        common = {"study": "spde", "preset": plan.preset, "timed": False, "verdict": UNRESOLVED}
        common |= {"ours": 1.5, "low": 0, "high": 9}
        rows = [claim.model_dump() | common | changes for claim in plan.studies["spde"].claims]
        (tmp_path / "results" / "spde").mkdir(parents=True)
        (tmp_path / "results" / "spde" / "claims.json").write_text(json.dumps({"claims": rows}))
        assert (" 0 reproduced" in write_page(plan)[0]) == (changes.get("verdict") != "reproduced")
        return dict(re.findall(r"<li .*?<span>(.*?)</span>(.*?)</li>", PAGE.read_text()))

    return read


def test_an_unresolved_claim_keeps_its_own_verdict_and_shows_the_stored_one(items):
    found = items()
    label = "Not from this run. Stored verdict at the workstation preset, with pyuq {}: "
    versions = {row["claim"]: row["version"] for row in stored_claims() if row["study"] == "spde"}
    assert found.keys() == versions.keys()
    for claim, item in found.items():
        assert f"<b>{UNRESOLVED}</b>" in item
        assert label.format(versions[claim]) in item
    assert "Measured: 1.5 (0 to 9)" in found[ALPHA]
    assert "<i>differs</i>. It measured 0.845 (0.809 to 0.88)." in found[ALPHA]
    assert "<i>reproduced</i>.</small>" in found["Heat mode, nearest: α"]
    assert "<i>reproduced</i>" in found["Heat mode: MC costs ε^-3.5"]


def test_a_claim_with_another_verdict_shows_the_stored_one_too(items):
    found = items(verdict="reproduced")
    assert "<i>differs</i>" in found[ALPHA]
    assert "Stored" not in found["Heat mode, nearest: α"]


@pytest.mark.parametrize(
    "change",
    [{"verdict": "differs"}, {"published": 2.01}, {"margin": 0.21}, {"relation": "at most"}],
)
def test_an_agreeing_or_changed_claim_shows_no_stored_verdict(items, change):
    assert "Stored" not in items(**change)[ALPHA]


def test_a_reworded_claim_has_no_stored_verdict():
    row = stored_claims()[0]
    assert stored_claim(row | {"claim": row["claim"] + " on fine grids"}) is None


def test_a_users_study_with_a_built_in_name_shows_no_stored_verdict(items, tmp_path):
    shutil.copy(SHIPPED / "spde" / "spde.yaml", tmp_path)
    assert (
        "Stored" not in items(Plan({"studies": tmp_path / "spde.yaml"}, tmp_path / "none"))[ALPHA]
    )
