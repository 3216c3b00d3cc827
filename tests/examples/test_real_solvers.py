"""The manual's commands for each real solver, against a brute-force run that does without pyuq."""

import re
import shlex
import shutil
import subprocess

import numpy as np
import pytest
from checkout import ROOT
from scipy import optimize, stats

import pyuq

EXAMPLES = ROOT / "examples"
ERRORS = 4  # combined sampling errors by which the two may differ, beside the stated bias


@pytest.fixture
def manual(cli, tmp_path, monkeypatch):
    """Runs the commands under a heading."""
    (tmp_path / "examples").symlink_to(EXAMPLES)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")

    def run(heading):
        page = (ROOT / "docs" / "real-solvers.md").read_text()
        section = page.partition(f"## {heading}")[2].partition("\n## ")[0]
        for line in "".join(re.findall(r"```sh\n(.*?)```", section, re.DOTALL)).splitlines():
            program, *words = shlex.split(line)
            if program == "export":
                monkeypatch.setenv(*words[0].split("="))
            else:
                print(cli(*words).stdout)
        (report,) = tmp_path.glob("*.html")
        assert "<svg" in report.read_text() or "<img" in report.read_text()
        return pyuq.load(report.with_suffix(".nc"))

    return run


def solve(source, folder, commands, **values):
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(source, folder)
    for template in folder.rglob("*.template"):
        text = re.sub(r"\{(\w+)(:.*?)?\}", lambda x: str(values[x[1]]), template.read_text())
        template.with_suffix("").write_text(text)
    for command in commands:
        subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=120)


def lognormal(mean, std):
    variance = np.log1p((std / mean) ** 2)
    return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))


def agrees(estimate, expected, noise=0.0, useful=0.0):
    """And the estimate's error is small enough for that to mean something."""
    gap = np.abs(np.asarray(estimate.value) - expected)
    allowed = ERRORS * np.hypot(estimate.standard_error, noise) + estimate.bias
    print(f"gap {np.max(gap):.3g}, {np.max(gap / allowed):.0%} of the limit; ± {estimate.rmse:.2g}")
    return np.all(gap <= allowed) and estimate.rmse < useful


def test_calculix(manual, tmp_path):
    result, units = manual("CalculiX"), []
    for axial, lateral in np.eye(2):
        values = {"axial": axial, "lateral": lateral, "modulus": 2.1e5, "mesh": "fine.inp"}
        solve(EXAMPLES / "calculix/plate", tmp_path / "b", [["ccx", "-i", "plate"]], **values)
        block = (tmp_path / "b/plate.frd").read_text().partition("STRESS")[2].partition("\n -3")[0]
        rows = re.findall(r"^ -1.{10}(.*)", block, re.MULTILINE)
        units.append(np.array([re.findall(".{12}", row) for row in rows], float))

    def truncated(x):
        return stats.truncnorm(-x[0] / x[1], np.inf, *x)

    fit = optimize.fsolve(lambda x: np.subtract(truncated(x).stats(), [15, 25]), [15, 5])
    scores = np.random.default_rng(1).normal(size=(2, 10**6))
    table = np.linspace(-6, 6, 2001)
    axial = lognormal(60, 7).ppf(stats.norm.cdf(scores[0]))
    quantiles = truncated(fit).ppf(stats.norm.cdf(table))

    def lateral(rho):
        return np.interp(rho * scores[0] + np.sqrt(1 - rho**2) * scores[1], table, quantiles)

    rho = optimize.brentq(lambda r: np.corrcoef(axial, lateral(r))[0, 1] - 0.4, 0, 0.9, xtol=1e-4)
    loads = np.column_stack([axial, lateral(rho)])

    def mises(loads, nodes):
        s = np.einsum("sl,lnc->snc", loads, np.array(units)[:, nodes])
        normal = s[..., :3] - np.roll(s[..., :3], 1, axis=-1)
        return np.sqrt(np.sum(normal**2 / 2 + 3 * s[..., 3:] ** 2, axis=-1))

    field = mises(loads[:2000], slice(None))
    peaks = mises(loads, np.unique(field.argmax(axis=1))).max(axis=1)
    assert agrees(result["peak", "mean"], peaks.mean(), useful=4)
    share = np.mean(peaks > 250)
    assert agrees(
        pyuq.load(tmp_path / "yielding.nc"), share, (share / 1e6) ** 0.5, useful=share / 2
    )
    noise = field.std(axis=0) / np.sqrt(len(field))
    assert agrees(result["stress", "mean"], field.mean(axis=0), noise, useful=60)
    # That bias is large, so the field must also agree on average.
    assert np.abs(result["stress", "mean"].value - field.mean(axis=0)).mean() < 0.05 * field.mean()
    assert agrees(result["stress", "std"], field.std(axis=0), noise, useful=20)


def test_ngspice(manual, tmp_path):
    result, rng, count = manual("ngspice"), np.random.default_rng(1), 150
    times, rows, peaks = np.linspace(1e-4, 2e-3, 39), [], []
    for _ in range(count):
        values = {
            "inductance": rng.uniform(8e-4, 1.2e-3),
            "capacitance": np.clip(rng.normal(1e-5, 5e-7), 8e-6, 1.2e-5),
            "load": lognormal(20, 3).rvs(random_state=rng),
        }
        command = ["ngspice", "-b", "filter.cir"]
        solve(EXAMPLES / "ngspice", tmp_path / "b", [command], step=5e-6, **values)
        own, voltage = np.loadtxt(tmp_path / "b/voltage.txt", skiprows=1).T
        rows.append(np.interp(times, own, voltage))
        peaks.append(voltage.max())
    rows = np.array(rows)
    assert agrees(result["overshoot", "mean"], np.mean(peaks), stats.sem(peaks), useful=0.05)
    assert agrees(result["voltage", "mean"], rows.mean(axis=0), stats.sem(rows), useful=0.05)
    for share in (0.05, 0.95):
        noise = np.quantile(rows[rng.integers(count, size=(200, count))], share, axis=1).std(axis=0)
        band = result["voltage", pyuq.Quantile(share)]
        assert agrees(band, np.quantile(rows, share, axis=0), noise, useful=0.3)


def test_openfoam(manual, tmp_path):
    result = manual("OpenFOAM")
    scores, weights = np.polynomial.hermite_e.hermegauss(4)
    weights, centres, speeds = np.outer(weights, weights).ravel() / weights.sum() ** 2, [], []
    for speed in 1 + 0.1 * scores:
        for viscosity in lognormal(0.02, 0.004).ppf(stats.norm.cdf(scores)):
            values = {"speed": speed, "viscosity": viscosity, "cells": 32, "step": 0.0125}
            solve(
                EXAMPLES / "openfoam/cavity", tmp_path / "b", [["blockMesh"], ["icoFoam"]], **values
            )
            vectors = re.findall(r"^\((\S+) (\S+) \S+\)$", (tmp_path / "b/2/U").read_text(), re.M)
            velocity = np.array(vectors, float)
            speeds.append(np.linalg.norm(velocity, axis=1))
            centres.append(velocity.reshape(32, 32, 2)[15:17, 15:17, 0].mean())
    mean = weights @ centres
    assert agrees(result["backflow", "mean"], mean, useful=0.02)
    assert agrees(result["backflow", "std"], np.sqrt(weights @ (centres - mean) ** 2), useful=0.02)
    assert agrees(result["stirring", "mean"], np.mean(weights @ speeds), useful=0.02)
