"""`pyuq models` and `pyuq info`."""

import inspect
import math
import os
import platform
from typing import Annotated

import typer

import pyuq
from pyuq.cli.output import Json, print_json


def models(
    name: Annotated[str | None, typer.Argument(help="A model to describe in full.")] = None,
    as_json: Json = False,
) -> None:
    """List the built-in models and their parameters."""
    from pyuq.models.registry import built_in, model_class, parameter_choices

    classes = built_in() if name is None else {name: model_class(name)}
    if as_json:
        print_json({key: {"parameters": parameter_choices(cls)} for key, cls in classes.items()})
        return
    for key, cls in classes.items():
        text = inspect.getdoc(cls) or ""
        print(f"{key}: {text if name else text.splitlines()[0]}", end="\n\n" if name else "\n")
        for parameter, facts in parameter_choices(cls).items():
            others = [str(choice) for choice in facts["choices"] if choice != facts["default"]]
            alternatives = f"  (or {', '.join(others)})" if others else ""
            default = facts["default"]
            if isinstance(default, tuple):  # No shell needs this to be quoted.
                default = ",".join(map(str, default))
            print(f"  --set {parameter}={default}{alternatives}")


def info(as_json: Json = False) -> None:
    """Show the version, kernels, cores, memory and launcher."""
    from pyuq import kernels
    from pyuq.results.netcdf import FORMAT_VERSION
    from pyuq.system import launchers, machine, openmp

    cores, launch = sorted(openmp.allowed_cores()), launchers.launch()
    quota, memory = machine.cpu_quota(), machine.usable_memory()
    facts = {
        "version": pyuq.__version__,
        "python": platform.python_version(),
        "kernels": kernels.VARIANT,
        "supported_kernels": kernels.supported_variants(),
        "cores": machine.usable_cores(),
        "cpu_quota": quota,
        "bound_to": cores,
        "openmp_binding": openmp.binding(),
        "threads": machine.default_threads(),
        "memory_limit": memory,
        "launcher": launch and launch._asdict(),
        "format_version": FORMAT_VERSION,
    }
    if as_json:
        print_json(facts)
        return
    asked = " ".join(f"{name}={value}" for name, value in openmp.binding().items())
    facts |= {
        "supported_kernels": ", ".join(kernels.supported_variants()),
        "cpu_quota": f"{quota:g} cores" if quota < math.inf else None,
        "bound_to": f"cores {machine.ranges(cores)} of {os.cpu_count()}",
        "openmp_binding": asked and f"{asked}, which pyuq's threads do not follow",
        "memory_limit": f"{memory / 2**30:.3g} GiB",
        "launcher": launch,
    }
    # In one piece, since a launcher joins its ranks' output.
    lines = (f"{name.replace('_', ' '):18}{value or 'none'}\n" for name, value in facts.items())
    print("".join(lines), end="")
