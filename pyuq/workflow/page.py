"""results/index.html: by paper, each figure beside its claims and their verdicts."""

import csv
import json
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from html import escape
from pathlib import Path

from pyuq.reading.yaml_files import read_yaml
from pyuq.system.files import write_whole
from pyuq.workflow import paths
from pyuq.workflow.plan import SHIPPED, Plan
from pyuq.workflow.reading import at_preset
from pyuq.workflow.records import Record
from pyuq.workflow.stored import stored_claim

PAGE = Path("results", "index.html")
_UNRESOLVED = "not resolved at this preset"
_VERDICTS = {"reproduced": "yes", _UNRESOLVED: "open", "differs": "no"}
_MOST_ROWS = 60  # of a table that is shown in the page
_STYLE = """
body{font:15px/1.45 system-ui,sans-serif;color:#222;max-width:92em;margin:auto;padding:1em 2em}
h2{margin-top:2.5em;border-bottom:2px solid #222}a{color:#0062a0}img{max-width:100%}
section{display:flex;flex-wrap:wrap;gap:0 2em;padding:1.2em 0;border-bottom:1px solid #ddd}
figure{flex:3 1 38em;margin:0;min-width:0}figcaption{max-width:55em}
ul{flex:2 1 22em;list-style:none;margin:0;padding:0}small{display:block;color:#555}
li{border-left:5px solid;padding:.15em .7em;margin-bottom:.6em}li span{color:#222}
.yes{color:#007a59}.no{color:#b84a00}.open{color:#666}
.stored{margin-top:.3em;padding:.2em .5em;border:1px dashed #999}
table{border-collapse:collapse}
td,th{padding:.25em .8em;text-align:left;border-bottom:1px solid #ddd}
details{margin:.6em 0;overflow-x:auto}details table{font-size:13px}
"""


def _claims(plan: Plan) -> dict[str, list[Record]]:
    """Of each study that has been run as it now stands, at this preset."""
    found = {}
    for name, study in plan.studies.items():
        with suppress(OSError, ValueError, KeyError):
            rows = json.loads(Path("results", name, "claims.json").read_text())["claims"]
            made = [(row["claim"], row["preset"]) for row in rows if "timed" in row]
            if made == [(claim.claim, plan.preset) for claim in study.claims]:
                found[name] = rows
    return found


def _left_to_paper(plan: Plan, name: str) -> int:
    """The claims that only the `paper` preset makes."""
    with suppress(ValueError):  # A user's study need not have that preset.
        claims = at_preset(read_yaml(plan.files[name]), "paper").get("claims", [])
        return len(
            {one["claim"] for one in claims} - {one.claim for one in plan.studies[name].claims}
        )
    return 0


def _counts(rows: Sequence[Record]) -> list[int]:
    counts = Counter(row["verdict"] for row in rows)
    return [counts[verdict] for verdict in _VERDICTS]


def _value(row: Record) -> str:
    value, low, high = row["ours"], row["low"], row["high"]
    if math.isnan(value):
        return "no value yet"
    if low == high:
        return f"{value:.10g}"
    if not (math.isfinite(low) or math.isfinite(high)):
        return f"{value:.10g}, with no interval yet"
    return f"{value:.10g} ({low:.10g} to {high:.10g})".replace("inf", "∞")


def _stored(row: Record) -> str:
    """A box with the stored verdict, if this run has not resolved the claim or has another one."""
    if not (old := stored_claim(row)):
        return ""
    agrees = old["verdict"] == row["verdict"]
    if agrees and row["verdict"] != _UNRESOLVED:
        return ""
    verdict = "not resolved either" if agrees else old["verdict"]
    value = "" if math.isnan(old["ours"]) else f" It measured {_value(old)}."
    return (
        '<small class="stored">Not from this run. Stored verdict at the workstation preset, '
        f"with pyuq {old['version']}: <i>{verdict}</i>.{value}</small>"
    )


def _claim(row: Record, built_in: bool) -> str:
    whose = "Our own expectation" if row["own"] else "Published"
    relation = "" if row["relation"] == "about" else row["relation"] + " "
    timed = " It depends on the machine's load." * row["timed"]
    detail = (
        f"{whose}: {relation}{row['published']:g}, margin {row['margin']:g} ({row['source']}). "
        f"Measured: {_value(row)}.{timed} {row['note']}"
    )
    return (
        f'<li class="{_VERDICTS[row["verdict"]]}"><span>{escape(row["claim"])}</span> '
        f"<b>{row['verdict']}</b><small>{escape(detail)}</small>"
        f"{_stored(row) if built_in else ''}</li>"
    )


def _listed(rows: Sequence[Record], built_in: bool) -> str:
    return f"<ul>{''.join(_claim(row, built_in) for row in rows)}</ul>"


def _caption(name: str, text: str) -> str:
    return f"<b>{escape(paths.number(name) or name + '. ')}</b>{escape(text)}"


def _table(file: Path) -> str:
    with file.open(newline="", encoding="utf-8") as stream:
        rows = list(csv.reader(stream))
    lines = (
        "<tr>" + "".join(f"<t{'d' if k else 'h'}>{escape(cell)}" for cell in row)
        for k, row in enumerate(rows[: _MOST_ROWS + 1])
    )
    more = "<p>The file has more rows.</p>" * (len(rows) > _MOST_ROWS + 1)
    return f"<table>{''.join(lines)}</table>{more}"


def _study(plan: Plan, name: str, rows: Sequence[Record]) -> Iterator[str]:
    study = plan.studies[name]
    # A user's study of the same name may make the same claims about another model.
    built_in = plan.files[name].is_relative_to(SHIPPED)
    drawn = [
        key for key in study.figures if Path("results", name, "figures", f"{key}.png").exists()
    ]
    beside: dict[str | None, list[Record]] = {key: [] for key in (*drawn, None)}
    for claim, row in zip(study.claims, rows, strict=True):
        beside.get(plan.figure_beside(name, claim), beside[None]).append(row)
    yield f'<h2 id="{name}">{escape(study.title)}</h2>'
    for key in drawn:
        file, caption = f"{name}/figures/{key}", study.figures[key].caption
        yield (
            f'<section id="{name}-{key}"><figure><a href="{file}.png">'
            f'<img src="{file}.png" srcset="{file}.png 1.6x" alt="{escape(caption)}"></a>'
            f'<figcaption>{_caption(key, caption)} <a href="{file}.pdf">PDF</a></figcaption>'
            f"</figure>{_listed(beside[key], built_in)}</section>"
        )
    if beside[None]:
        yield f"<h3>Other claims</h3><section>{_listed(beside[None], built_in)}</section>"
    for key, table in study.tables.items():
        if (path := Path("results", name, "tables", f"{key}.csv")).exists():
            link = f'<a href="{name}/tables/{key}.csv">CSV</a>'
            summary = f"<summary>{_caption(key, table.caption)} {link}</summary>"
            yield f"<details>{summary}{_table(path)}</details>"


def write_page(plan: Plan) -> list[str]:
    """Of the studies that are complete. Returns the lines that sum it up, or none if none is."""
    if not (claims := _claims(plan)):
        return []
    body = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>pyuq: results</title>'
        f'<meta name="viewport" content="width=device-width"><style>{_STYLE}</style>'
        f"<h1>Results at the {plan.preset} preset</h1>"
        "<p>A claim is reproduced if the measured 95% interval lies within its margin, or is as "
        "narrow as that and centred within it. It differs if the whole interval lies outside.</p>"
        "<table><tr><th>Study<th>Reproduced<th>Not resolved<th>Differs<th>Left to the paper preset"
    ]
    for name, rows in claims.items():
        cells = "".join(f"<td>{n}" for n in (*_counts(rows), _left_to_paper(plan, name)))
        body.append(f'<tr><td><a href="#{name}">{escape(plan.studies[name].title)}</a>{cells}')
    body.append("</table>")
    for name, rows in claims.items():
        body += _study(plan, name, rows)
    write_whole(PAGE, "\n".join(body) + "\n</html>\n")
    width = max(map(len, claims))
    lines = [
        "{:{}}  {:3} reproduced, {:2} not resolved, {:2} differ".format(name, width, *_counts(rows))
        for name, rows in claims.items()
        if rows
    ]
    return [*lines, f"The figures and verdicts are in {PAGE.absolute()}"]
