"""The programs' own files, and small ones in the forms that their sources or manuals give."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import yaml
from checkout import ROOT

from pyuq.reading.formats import read_history
from pyuq.reading.series import read_series

REAL = ROOT / "tests" / "data" / "solvers"
STEPS = np.arange(12)
A, B = 1.5 + 0.125 * (STEPS % 3), 4 - 0.25 * (STEPS % 2)


def rows(*columns, form="{:.6g}", delimiter=" "):
    table = np.column_stack(np.broadcast_arrays(*columns))
    return "".join(delimiter.join(map(form.format, row)) + "\n" for row in table)


def turns(*columns):
    return np.column_stack(np.broadcast_arrays(*columns)).ravel()


@pytest.fixture
def read(tmp_path):
    def run(*contents, name=None, time=None, dt=None, columns=()):
        parts = []
        for index, content in enumerate(contents):
            if isinstance(content, str):
                (tmp_path / f"{index}").write_text(content)
                content = tmp_path / f"{index}"
            parts.append(read_history(content, name=name, time=time))
        return parts[0][0], read_series([history for _, history in parts], columns, None, dt)

    with warnings.catch_warnings(action="error"):
        yield run


def test_gromacs_means_are_those_that_it_printed(read):
    name, series = read(REAL / "energy.xvg")
    means = {name: values.mean() for name, values in series.signals.items()}
    printed = {"Potential": -9508.39, "Kinetic En.": 1626.67, "Temperature": 306.892}
    assert (name, series.clock, means) == ("gromacs", "Time (ps)", pytest.approx(printed, 4e-6))


@pytest.mark.parametrize("file", ["history.csv", "history.dat"])
def test_su2s_steps_end_with_their_last_iteration(read, file):
    table = pd.read_csv(REAL / "history.csv", skipinitialspace=True)
    expected = table.rename(columns=str.strip).query("Inner_Iter == 2")
    name, series = read(REAL / file)
    assert (name, series.clock, list(series.signals)) == ("su2", "Cur_Time", ["rms[Rho]", "CL"])
    assert series.signals["CL"] == pytest.approx(expected["CL"], rel=1e-12)
    assert series.times == pytest.approx(0.001 * np.arange(20))


def test_lammps_runs_that_continue_each_other_are_joined(read):
    with pytest.warns(UserWarning, match="only lines 124 to 231"):
        name, series = read(REAL / "custom.lammps")
    lines = map(str.split, (REAL / "custom.lammps").read_text().splitlines())
    expected = {own[0]: float(own[3]) for own in lines if len(own) == 12 and own[0].isdigit()}
    assert (name, series.clock, list(series.signals)) == ("lammps", "Time", ["Temp", "Press"])
    assert series.times == pytest.approx(0.005 * np.arange(500, 3501, 50))
    assert series.signals["Press"].tolist() == list(expected.values())


@pytest.mark.parametrize("style", ["multi", "yaml"])
@pytest.mark.parametrize("finished", [True, False])
def test_lammps_other_styles(read, style, finished):
    documents = re.findall(r"(?ms)^---$.*?^\.\.\.$", (REAL / "yaml.lammps").read_text())
    expected = {row[0]: row[1] for own in documents for row in yaml.safe_load(own)["data"]}
    text = (REAL / f"{style}.lammps").read_text()
    _, series = read(text if finished else text.rpartition("Loop time")[0])
    assert series.times.tolist() == list(expected)
    assert series.signals["Temp"] == pytest.approx(list(expected.values()), abs=1e-4)


def test_plumeds_torsion_is_averaged_round_the_circle(read):
    with pytest.warns(UserWarning, match="periodic|restart") as caught:
        name, series = read(REAL / "COLVAR")
    angles = np.delete(np.loadtxt(REAL / "COLVAR")[:, 2], 29)
    direction = np.angle(np.exp(1j * angles).mean())
    assert (name, list(series.signals), len(caught)) == ("plumed", ["d", "phi"], 2)
    assert series.signals["phi"].mean() == pytest.approx(direction, abs=0.01)
    assert abs(angles.mean() - direction) > 2


def run_of(steps, *columns, head="Step a b", end="Loop time of 1 on 1 procs for 9 steps\n"):
    return f"run 9\n{head}\n{rows(steps, *columns)}{end}"


LAMMPS = "LAMMPS (2 Aug 2023)\nthermo 1\n"
XVG = '# c\n@ title "x"\n@ xaxis label "Time (ns)"\n@ yaxis label "a"\n@TYPE xy\n'
TECPLOT = 'TITLE = "1 2"\nVARIABLES = "t" "a" "b"\n'
TWICE, INNER = np.repeat(STEPS, 2), np.tile([0, 1], 12)
PROBES = (TWICE, turns(A, B))
NEK = "2 !number of monitoring points\n1 0 0\n2. 0.5 0\n" + rows(*PROBES, form="{:15.7E}")
PYFR = "t,x,y,p\n" + rows(TWICE, 1 + INNER, 0, PROBES[1], delimiter=",")
SU2 = '"Time_Iter","Inner_Iter",  "a"  ,"b"\n'
SU2 += rows(TWICE, INNER, turns(9, A), turns(9, B), delimiter=",")
FORMS = {
    "plumed": "#! FIELDS time a b\n#! SET min_a -pi\n#! SET max_a pi\n" + rows(STEPS, A, B),
    "plumed, restarted": "".join(
        "#! FIELDS time a b\n" + rows(STEPS[own], A[own], B[own]) for own in np.split(STEPS, 2)
    ),
    "gromacs": XVG + '@ s0 legend "a"\n@ s1 legend "b\\sx\\N"\n' + rows(STEPS, A, B),
    "gromacs, for xmgr": XVG + '@ legend string 1 "b"\n' + rows(STEPS, A, B),
    "gromacs, in sets": XVG + rows(STEPS, A) + "&\n" + rows(STEPS, B) + "&\n",
    "lammps": LAMMPS + run_of(STEPS, A, B),
    "lammps, with a wall clock": LAMMPS + run_of(STEPS, STEPS / 7, A, B, head="Step CPU a b"),
    "lammps, with the step last": LAMMPS + run_of(A, B, STEPS, head="a b Step"),
    "lammps, minimised": LAMMPS
    + run_of(STEPS, 9, 9)
    + "Minimization stats:\n"
    + run_of(STEPS, A, B),
    "lammps, with messages": LAMMPS
    + run_of(STEPS, A, B).replace(
        "\n5 ", "\nWARNING: 3 x\nSHAKE stats (type/ave/delta) on step 4\n 1 1.0 0\n 2 1 0 6\n5 "
    ),
    "lammps, with an error": LAMMPS + run_of(STEPS, A, B, end="ERROR: Lost atoms\n1 2 3\n"),
    "tecplot": TECPLOT + 'ZONE T="H", I=12, F=POINT\n' + rows(STEPS, A, B),
    "tecplot, as it saves": 'VARIABLES = "t"\n"a"\n"b"\nDATASETAUXDATA x="1"\nZONE T="1"\n'
    " STRANDID=0, SOLUTIONTIME=0\n I=12, J=1, K=1, ZONETYPE=Ordered\n DATAPACKING=POINT\n"
    " DT=(SINGLE SINGLE SINGLE )\n" + rows(STEPS, A, B, form="{:.9E}"),
    "tecplot, in lower case": "variables=t,a,b\n" + rows(STEPS, A, B, delimiter=", "),
    "tecplot, in blocks": TECPLOT
    + "ZONE I=12 DATAPACKING=BLOCK\n"
    + rows(*np.r_[STEPS, A, B].reshape(-1, 3).T),
    "tecplot, wrapped": TECPLOT + "ZONE F=POINT\n" + rows(*turns(STEPS, A, B).reshape(-1, 4).T),
    "tecplot, zones in turn": TECPLOT
    + "".join("ZONE\n" + rows(STEPS[own], A[own], B[own]) for own in np.split(STEPS, 3)),
    "tecplot, zones abreast": "VARIABLES = t, u\n"
    + "".join(f'ZONE T="{name}"\n' + rows(STEPS, own) for name, own in (("a", A), ("b", B))),
    "su2": SU2,
    "su2, saved again": SU2.replace('  "a"  ', '"  ""a""  "').replace('"Time_Iter"', "TIME_ITER"),
    "su2, steady": '"Time_Iter","Inner_Iter","Time(sec)","a","b"\n'
    + rows(0, STEPS, STEPS / 7, A, B, delimiter=","),
    "su2, version 6": 'VARIABLES = "Iteration","a","b","Time(min)"\nZONE T= "H"\n'
    + rows(STEPS, A, B, STEPS / 7, delimiter=", "),
    "starccm": '"Iteration","Physical Time: Physical Time (s)","a Monitor: Force (N)",'
    '"b Monitor: Force (N)","Total Solver Elapsed Time Monitor: Total Solver Elapsed Time (s)"\n'
    + rows(range(24), TWICE, turns(9, A), turns(9, B), range(24), delimiter=","),
    "nek5000": NEK,
    "pyfr": PYFR,
    "pyfr, restarted": PYFR.replace("5,1,", "5,1,0,9\n5,2,0,9\n5,1,", 1),
    "table, with wall clocks": "Wall time [s],cpu_time,step,a,b\n"
    + rows(STEPS / 7, STEPS / 9, STEPS, A, B, delimiter=","),
    "table, of a path": "t,x,y\n" + rows(STEPS, A, B, delimiter=","),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_its_two_signals_and_no_other(read, form):
    for given in (None, form.partition(",")[0]):
        name, series = read(FORMS[form], name=given)
        assert name == form.partition(",")[0]
        assert series.times.tolist() == STEPS.tolist()
        assert [own.tolist() for own in series.signals.values()] == [A.tolist(), B.tolist()]


THERMO = {  # the header and a row, as LAMMPS formats them
    "since 2022": ("   Step           a              b       ", "{:10d}  {: <14.8g} {: <14.8g}"),
    "before 2022": ("Step a b ", "{:8d} {:12.8g} {:12.8g} "),
    "thermo_modify format": ("Step a b", "{} {:.3f} {:.3f}"),
}
PRINTED = {
    "step first": "{} 127.93176972281447945 5.0387885741475217927",
    "no step": "127.93176972281447945 5.0387885741475217927 {}",
    "a count first": "108 {} 5",
    "padded": "{:10d}  127.93177      5.0387886     ",
}


def log_with_prints(thermo, printed, every, echo="thermo 10\n"):
    """Thermo rows every 10 steps, and at the last step, 105."""
    (head, row), lines = THERMO[thermo], []
    for step in range(106):
        lines += [PRINTED[printed].format(step)] * (step % every == 0)
        lines += ["Per MPI rank memory allocation", head] * (step == 0)
        if step % 10 == 0 or step == 105:
            lines.append(row.format(step, A[-(-step // 10)], B[-(-step // 10)]))
    return f"{LAMMPS[:20]}{echo}" + "\n".join(lines) + "\nLoop time of 1 on 1 procs for 105 steps\n"


@pytest.mark.parametrize("every", [1, 5, 10, 35])
@pytest.mark.parametrize("printed", PRINTED)
@pytest.mark.parametrize("thermo", THERMO)
def test_lines_from_fix_print_never_pass_for_thermo_rows(read, thermo, printed, every):
    with pytest.warns(UserWarning, match="not a thermo row"):
        _, series = read(log_with_prints(thermo, printed, every))
    assert series.times.tolist() == [*range(0, 101, 10), 105]
    assert [own.tolist() for own in series.signals.values()] == [A.tolist(), B.tolist()]


def test_with_no_echo_printed_lines_are_known_by_their_spacing_or_refused(read):
    with pytest.warns(UserWarning, match="line 6 is not a thermo row.* 20 more"):
        _, series = read(log_with_prints("since 2022", "step first", 5, echo=""))
    assert series.signals["a"].tolist() == A.tolist()
    with pytest.raises(ValueError, match=r"look like thermo rows.*screen no"):
        read(log_with_prints("since 2022", "padded", 5, echo=""))


def test_a_printed_value_that_equals_a_step_is_not_guessed_at(read):
    with pytest.raises(ValueError, match="look like thermo rows"):
        read(log_with_prints("thermo_modify format", "a count first", 5).replace("108", "40"))


def test_a_stopped_run_does_not_end_with_a_printed_line(read):
    text = log_with_prints("thermo_modify format", "step first", 5).partition("100 1.625")[0]
    with pytest.warns(UserWarning, match="not a thermo row"):
        assert read(text)[1].signals["a"].tolist() == A[:10].tolist()


def test_printed_lines_in_a_run_with_no_steps_are_found_by_the_count_of_rows(read):
    text = log_with_prints("since 2022", "padded", 5).replace("Step", "c")
    with pytest.raises(ValueError, match="look like thermo rows"):
        read(text, dt=1)


@pytest.mark.parametrize(
    ("style", "before", "printed"),
    [("multi", "------------ Step", "Temp = 127.9\nVolume = 3"), ("yaml", "  - [", "7 " * 12)],
)
def test_printed_lines_in_lammps_other_styles(read, style, before, printed):
    text = (REAL / f"{style}.lammps").read_text()
    found, clean = read(text.replace(before, f"{printed}\n{before}"))[1], read(text)[1]
    np.testing.assert_equal(found, clean)


@pytest.mark.parametrize(
    "head",
    [
        "#  Step Nr.   Time[fs]   a[K]   b   UsedTime[s]",
        "nstep time a b time_per_step",
        '"Cycle" "time" "a" "b" "Speed (ns/day)"',
        "Zyklus time a b TotalCPUTime",
        "frame time a b Elapsed(s)",
    ],
)
def test_counters_and_wall_clocks_are_not_averaged(read, head):
    _, series = read(f"{head}\n" + rows(50 * STEPS, STEPS / 2, A, B, 3 - B / 2))
    assert series.times.tolist() == (STEPS / 2).tolist()
    assert [own.tolist() for own in series.signals.values()] == [A.tolist(), B.tolist()]


@pytest.mark.parametrize(
    ("head", "columns", "clock"),
    [
        ("Zeit cycle a", (STEPS**1.5, STEPS, A), "Zeit"),
        ("cycle a", (STEPS, STEPS**1.5), "cycle"),
        ("a nstep", (A, STEPS), "nstep"),
    ],
)
def test_a_counter_is_the_clock_unless_a_time_comes_first(read, head, columns, clock):
    _, series = read(f"{head}\n" + rows(*columns))
    assert (series.clock, list(series.signals)) == (clock, ["a"])


def test_dates_and_remarks_in_cells_do_not_make_a_log(read):
    lines = (f"2025-01-01T0{k // 4}:1{k % 4}:00,{k},{A[k]},try {'xy'[k % 2]}=1\n" for k in STEPS)
    with pytest.warns(UserWarning, match="left out .*: note"):
        assert list(read("date,time,a,note\n" + "".join(lines))[1].signals) == ["a"]


def test_signals_with_names_like_those_of_clocks_are_averaged(read):
    names = ["T_wall", "wall_shear", "cycles", "residence_time", "step"]
    assert list(read(f"time {' '.join(names)}\n" + rows(STEPS, A, B, A, B, A))[1].signals) == names


@pytest.mark.parametrize(
    "head",
    [
        "# history\n# [1]=time     [2]=1-KE [3]=total mass",
        "# [0] time [1] 1-KE [2] total mass",
        "# 1:time 2:1-KE 3:total mass",
        "(1)time (2)1-KE (3)total mass",
        '[1]=time [4]=1-KE "total mass"',
    ],
)
def test_column_numbers_are_not_part_of_the_names(read, head):
    _, series = read(f"{head}\n" + rows(STEPS, A, B))
    assert (series.clock, list(series.signals)) == ("time", ["1-KE", "total mass"])


def test_numbers_that_tell_columns_apart_stay_in_their_names(read):
    assert list(read("0_t 1_u 2_u\n" + rows(STEPS, A, B))[1].signals) == ["1_u", "2_u"]


@pytest.mark.parametrize(
    "record",
    [
        "ENERGY: {0} {1} 3.5\nENERGY: {0}.5 {1} 3.5\nTIMING: {0} CPU: 1.5, 0.01/step\n",
        " NSTEP = {0}  TIME(PS) = 0.2  TEMP(K) = {1}\n Etot = -5.1  EKtot = 3.5\n -----\n",
        "step = {0} T = {1}\nE = 2.5 P = 3.5\n",
        "Time = {0}\nGAMG:  Solving for p, Initial residual = {1}, No Iterations 4\n",
        "Step Time\n{0} 0.5\nEnergies (kJ/mol)\nBond Angle Potential\n{1} 2.5 3.5\n",
    ],
    ids=["tagged rows", "labelled values", "of one width", "sentences", "blocks"],
)
def test_a_log_is_said_to_be_no_table(read, record):
    with pytest.raises(ValueError, match=r"not a table.*line \d+ is '.*NetCDF.*lammps"):
        read("A program\n" + "".join(map(record.format, STEPS, A)), dt=1)


def test_rows_that_all_have_the_same_labels_are_a_table(read):
    with pytest.warns(UserWarning, match="line 13 is no row"):
        _, series = read("".join(map("t: {} a: {}\n".format, STEPS, A)) + "all done\n")
    assert [own.tolist() for own in series.signals.values()] == [A.tolist()]


def test_probes_are_named_by_their_places_and_chosen_together(read):
    assert list(read(NEK)[1].signals) == ["field 1 (1, 0, 0)", "field 1 (2, 0.5, 0)"]
    assert list(read(PYFR, columns=["p"])[1].signals) == ["p (1, 0)", "p (2, 0)"]
    assert read(PYFR, columns=["p (2, 0)"])[1].signals["p (2, 0)"].tolist() == B.tolist()


@pytest.mark.parametrize("text", [SU2, NEK, PYFR], ids=["su2", "nek5000", "pyfr"])
def test_a_given_step_blends_no_rows(read, text):
    _, series = read(text, dt=0.5)
    assert series.times[-1] == 5.5
    assert [own.tolist() for own in series.signals.values()] == [A.tolist(), B.tolist()]


@pytest.mark.parametrize("head", ["time u\n", "Zeit u\n", "step u\n", ""])
def test_rows_that_share_a_time_are_never_blended_in_silence(read, head):
    text = head + rows(*PROBES)
    with pytest.raises(ValueError, match=r"--format inner.*--format probes") as caught:
        read(text)
    assert "--dt" not in str(caught.value)
    with pytest.warns(UserWarning, match=r"does not increase.*--format inner"):
        read(text, dt=1)
    for name, expected in (("inner", [B]), ("probes", [A, B])):
        np.testing.assert_array_equal(list(read(text, name=name)[1].signals.values()), expected)


def test_the_format_and_the_clock_can_be_overridden(read):
    text = FORMS["su2, steady"]
    assert read(text, name="table", time="Inner_Iter")[1].signals.keys() >= {"Time(sec)"}
    _, series = read(text, time="Time(sec)")
    assert (series.clock, list(series.signals)) == ("Time(sec)", ["a", "b"])
    with pytest.raises(ValueError, match="did you mean 'lammps'"):
        read(text, name="lamps")


def test_a_restart_that_resets_su2s_time_is_joined_by_its_steps(read):
    head = '"Time_Iter","Cur_Time","a"\n'
    parts = [head + rows(own, STEPS[:6] / 8, A[own], delimiter=",") for own in np.split(STEPS, 2)]
    _, series = read(*parts[::-1])
    assert (series.clock, series.signals["a"].tolist()) == ("Time_Iter", A.tolist())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SU2 + "12,0,9,9\n", "line 26, has fewer iterations"),
        (PYFR + "12,1,0,9\n", "line 26: its time has 1 rows for 2 probes"),
        (LAMMPS + run_of(STEPS, 9, 9) + run_of(STEPS, A, B), "only lines 20 to 31"),
        (FORMS["lammps"] + run_of([11], 9, head="Step c"), "only lines 5 to 16"),
        (LAMMPS + run_of(STEPS, A, B, end="12 9"), "line 17 is cut short"),
        (LAMMPS + run_of(STEPS, A, B, end="12 9\n"), "line 17 does not fit"),
        (
            LAMMPS + run_of(STEPS, A, B, end="12 9 -nan\n13 nan nan\n"),
            "b is not finite from time 12",
        ),
        ("#! FIELDS time c\n-1 9\n" + FORMS["plumed"], "only lines 6 to 17"),
    ],
    ids=lambda text: text[-25:],
)
def test_what_is_left_out_is_announced(read, text, message):
    with pytest.warns(UserWarning, match=message):
        _, series = read(text)
    assert [own.tolist() for own in series.signals.values()] == [A.tolist(), B.tolist()]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (XVG.replace("Time (ns)", "r (nm)") + rows(STEPS, A), "x axis is 'r"),
        (XVG + rows(STEPS, A) + "&\n" + rows(STEPS / 2, B), "start over at line 19"),
        (XVG, "no rows of numbers"),
        (FORMS["lammps"] + "Minimization stats:\n", "only minimisations"),
        (TECPLOT + "ZONE I=4, J=3\n" + rows(STEPS, A, B), "fields in space"),
        (TECPLOT + "ZONE I=13, F=BLOCK\n" + rows(STEPS, A, B), "not 13 points of 3"),
        (TECPLOT + "ZONE\n" + rows(STEPS, A), "line 4 has 2 cells"),
        (PYFR.replace("3,2,0,3.75", "3,2,0,oops"), r"line 9: p \(2, 0\) holds 'oops'"),
        ("wall time,a\n" + rows(STEPS, A, delimiter=","), "no column is called time"),
        (
            "Physical Time (s),a Monitor (N),Physical Time (s),b Monitor (N)\n"
            + rows(STEPS, A, 2 * STEPS, B, delimiter=","),
            "different times",
        ),
    ],
    ids=lambda text: text[-25:],
)
def test_what_is_no_time_series_is_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
