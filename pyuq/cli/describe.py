"""`pyuq models` and `pyuq info`."""

import inspect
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
    """Show the version, the kernel variant and the threads."""
    from pyuq import kernels, machine
    from pyuq.results.netcdf import FORMAT_VERSION

    facts = {
        "version": pyuq.__version__,
        "python": platform.python_version(),
        "kernels": kernels.VARIANT,
        "supported_kernels": kernels.supported_variants(),
        "threads": machine.default_threads(),
        "format_version": FORMAT_VERSION,
    }
    if as_json:
        print_json(facts)
        return
    for name, value in facts.items():
        print(
            f"{name.replace('_', ' '):18}{', '.join(value) if isinstance(value, list) else value}"
        )
