"""Holds the public interface to data/interface.txt. Additions pass, and anything else fails.

`python tests/test_interface.py` appends what is new to that file, whose lines never change.
"""

import inspect
import re
import textwrap
from pathlib import Path

import pytest
from typer.main import get_command

import pyuq
from pyuq.cli import app
from pyuq.models.protocol import Model
from pyuq.models.registry import built_in, parameter_choices
from pyuq.planning.catalogue import METHODS

PINNED = Path(__file__).parent / "data" / "interface.txt"
HEADING = """\
# The public interface, as `python tests/test_interface.py` wrote it. A line gives what a call
# takes, by name alone after *, or what something has.
"""
# A model's other methods are the protocol, which is private.
OF_MODELS = {"work", "finest_level", "exact_mean", "exact_moments"}
OF_MODELS |= {"simulate", "step", "trajectories"}
MADE_BY_USERS = (Model, pyuq.Sobol, pyuq.Statistic, pyuq.Mesh)
MADE_BY_USERS += (pyuq.Quantile, pyuq.CVaR, pyuq.Exceedance)


def word(name, default):
    return name if default is inspect.Parameter.empty else f"{name}={default!r}".replace(" ", "")


def arguments(function):
    taken = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    placed = [word(p.name, p.default) for p in taken if p.kind != p.KEYWORD_ONLY]
    named = [word(p.name, p.default) for p in taken if p.kind == p.KEYWORD_ONLY]
    return [*placed, "*", *named] if named else placed


def of_class(name, cls):
    if issubclass(cls, MADE_BY_USERS):
        yield f"{name} takes", arguments(cls)
    members = {*dir(cls), *getattr(cls, "__dataclass_fields__", ())} - {*dir(tuple), *dir(Warning)}
    members = sorted(m for m in members if m in OF_MODELS or not issubclass(cls, Model))
    if members := [member for member in members if not member.startswith("_")]:
        yield f"{name} has", members
    for member in members:
        if member != "work" and inspect.isfunction(method := getattr(cls, member, None)):
            yield f"{name}.{member} takes", arguments(method)


def of_command(command):
    placed, named = [], []
    for p in command.params:
        default = inspect.Parameter.empty if p.required else p.default
        if p.param_type_name == "argument":
            placed.append(word(p.name, default))
        else:
            named += [word(flag, default) for flag in (*p.opts, *p.secondary_opts)]
    return [*placed, "*", *named] if named else placed


def entries():
    for name in sorted(set(pyuq.__all__) - {"equations", "inputs", "models"}):
        thing = getattr(pyuq, name)
        if inspect.isclass(thing):
            yield from of_class(name, thing)
        else:
            yield f"{name} takes", arguments(thing)
    yield "pyuq has", sorted(pyuq.__all__)
    for name in pyuq.inputs.__all__:
        yield f"inputs.{name} takes", arguments(getattr(pyuq.inputs, name))
    for name in pyuq.equations.__all__:
        yield f"equations.{name} takes", arguments(getattr(pyuq.equations, name))
    for cls in built_in().values():
        yield from of_class(f"models.{cls.__name__}", cls)
        for parameter, facts in parameter_choices(cls).items():
            if facts["choices"]:
                yield f"models.{cls.__name__}.{parameter} has", list(map(str, facts["choices"]))
    group = get_command(app)
    yield "$ pyuq takes", of_command(group)
    for name, command in group.commands.items():
        if not command.hidden:
            yield f"$ pyuq {name} takes", of_command(command)
    yield "$ pyuq run MODEL has", list(built_in())
    yield "$ pyuq run --method has", list(METHODS)


def breaks(key, old, new):
    """What a user of `old` would stumble on in `new`."""
    if new is None:
        return ["it is gone"]
    if key.endswith(" has"):
        return [f"{name} is gone" for name in old if name not in new]

    def place(words, name):
        before = [one.partition("=")[0] for one in " ".join(words).partition("*")[0].split()]
        return before.index(name) if name in before else None

    was, now = (dict(one.partition("=")[::2] for one in ws if one != "*") for ws in (old, new))
    found = [f"{name} is now needed" for name in now if not now[name] and name not in was]
    for name, default in was.items():
        if name not in now:
            found.append(f"{name} is gone")
        elif default and now[name] != default:
            found.append(f"{name} has lost its default {default}")
        elif place(old, name) not in (None, place(new, name)):
            found.append(f"{name} has lost its place")
    return found


def released():
    lines = re.split(r"\n(?=\S)", PINNED.read_text().removeprefix(HEADING))
    pinned = {}
    for key, _, words in (line.partition(":") for line in lines):
        pinned.setdefault(key, []).extend(words.split())
    return pinned


def test_nothing_that_was_released_is_broken():
    pinned, current = released(), dict(entries())
    assert "mlmc takes" in pinned
    assert [f"{k}: {b}" for k, old in pinned.items() for b in breaks(k, old, current.get(k))] == []


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        ("a b=1 d=0 * e=0 c=2", False),
        ("a=0 b=1 c=2", False),
        ("a b=1", True),
        ("a * b=1 c=2", True),
        ("a d=0 b=1 * c=2", True),
        ("a b=1 * c=3", True),
        ("a b=1 * c", True),
        ("a b=1 * c=2 d", True),
    ],
)
def test_additions_pass_and_breaks_do_not(new, broken):
    assert bool(breaks("f takes", ["a", "b=1", "*", "c=2"], new.split())) == broken


if __name__ == "__main__":
    wrapper = textwrap.TextWrapper(100, subsequent_indent="    ", break_on_hyphens=False)
    known = released()
    with PINNED.open("a") as file:
        for key, words in entries():
            added = [one for one in words if one not in known.get(key, ())]
            if added or key not in known:
                print(wrapper.fill(" ".join([f"{key}:", *added])), file=file)
