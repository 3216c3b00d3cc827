"""Checks what a solver has returned, and puts it in the order of the model's layout."""

import warnings
from typing import Any

import numpy as np

from pyuq.interface.arguments import suggest
from pyuq.models.histories import at_nodes
from pyuq.models.layout import Layout


def has_fields(layout: Layout) -> bool:
    """Whether any output has a grid. If none has, each fits in a column of a table."""
    return any(part.is_field for part in layout.outputs.values())


def checked(layout: Layout, values: Any, samples: int | None, source: str) -> np.ndarray:
    """`values` as floats: those of `samples` samples, or with None of a single one.

    It is a copy, since a solver may use the same array for its next answer. `source` starts a
    message, as in "on level 2 f's result".
    """
    if not layout.parts:
        return _array(layout, _by_label(layout, values, source), samples, source)
    if samples and isinstance(values, list) and all(hasattr(one, "keys") for one in values):
        if len(values) != samples:
            raise ValueError(f"{source} lists {len(values)} samples, not {samples}")
        return np.array([checked(layout, one, None, source) for one in values])
    keys = list(values.keys()) if hasattr(values, "keys") else []
    if isinstance(values, dict) or any(isinstance(key, str) for key in keys):
        return _by_name(layout, values, keys, samples, source)
    if not has_fields(layout):
        return checked(Layout.vector(list(layout.parts)), values, samples, source)
    raise ValueError(
        f"{source} must be a dict with the outputs {list(layout.parts)}, but is a "
        f"{type(values).__name__}"
    )


def from_file(layout: Layout, named: dict[str, Any], source: str) -> np.ndarray:
    """One solve's outputs, from a file that names them. A model's only output is "value"."""
    if layout.parts or layout.names:
        return checked(layout, named, None, source)
    if "value" not in named:
        raise ValueError(
            f"{source} has the names {list(named)}: list them in outputs, or call one 'value'"
        )
    return checked(layout, named["value"], None, source)


def _by_name(
    layout: Layout, values: Any, keys: list, samples: int | None, source: str
) -> np.ndarray:
    others = [str(key) for key in keys if key not in layout.parts]
    for name in (name for name in layout.parts if name not in keys):
        hint = f". Of the names that it has instead, {suggest(name, others)}" if others else ""
        raise ValueError(f"{source} lacks the output {name!r}{hint}")
    if others:
        message = f"the solver's result has {others}, which outputs does not name. That is left out"
        warnings.warn(message, RuntimeWarning, stacklevel=1)
    columns = []
    for name, part in layout.parts.items():
        own, place = values[name], f"{source} for {name!r}"
        if _is_series(part):
            (nodes,) = part.coordinates.values()
            own = at_nodes(_by_label(part, own, place), nodes, samples, place)
        own = _array(part, _by_label(part, own, place), samples, place, is_output=True)
        columns.append(own.reshape(samples or 1, -1))
    return np.hstack(columns) if samples else np.hstack(columns)[0]


def _is_series(layout: Layout) -> bool:
    return layout.is_field and len(layout.shape) == 1 and not (layout.edges or layout.mesh)


def _by_label(layout: Layout, values: Any, source: str) -> Any:
    """Named entries or axes are put in the model's order, whatever order they came in."""
    names = layout.names or None
    if hasattr(values, "dims") and hasattr(values, "ndim"):
        axes = layout.coordinates
        if not (names and "output" in values.indexes):
            return values.transpose(..., *axes) if set(axes) <= set(values.dims) else values
        values = values.to_dataset("output")
    keys = list(values.keys()) if hasattr(values, "keys") else []
    if not (keys and all(isinstance(key, str) for key in keys)) or layout.is_field:
        return values
    if names is None and len(keys) == 1:
        return values[keys[0]]
    if not (names and set(names) <= set(keys)):
        raise ValueError(
            f"{source} has the names {keys}, but outputs is {names}: list those that you want in "
            "outputs"
        )
    try:
        return np.ma.stack([values[name] for name in names], axis=-1)
    except ValueError:
        raise ValueError(f"{source} has entries that differ in shape") from None


def _array(
    layout: Layout, values: Any, samples: int | None, source: str, is_output: bool = False
) -> np.ndarray:
    shape = layout.shape
    expected = shape if samples is None else (samples, *shape)
    pair = ". With times of its own, a series is the pair (times, values)"
    pair *= is_output and _is_series(layout)
    try:
        if isinstance(values, list) and any(map(np.ma.isMaskedArray, values)):
            values = np.ma.stack(values)
        masked = np.ma.is_masked(values)  # as bad as NaN, and reported as that
        array = np.asarray(values.astype(float).filled(np.nan) if masked else values)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        found = repr(values) if len(repr(values)) < 40 else f"a {type(values).__name__}"
        raise ValueError(f"{source} must be real numbers, but is {found}{pair}")
    if layout.mesh:
        array = layout.mesh._without_boundary(array)
    if not shape and array.shape == (*expected, 1):
        array = array[..., 0]
    if is_output and not (samples or array.shape) and np.isnan(array):  # The solve has failed.
        array = np.full(expected, np.nan)
    if array.shape != expected:
        remedy = "For a vector give outputs=, and for a field edges=, nodes= or mesh="
        remedy = "For a field, give its Output edges=, nodes= or mesh=" if is_output else remedy
        if array.shape == expected[::-1]:
            order = "the samples run along the first axis" if samples else "its axes are in order"
            remedy = f"Transpose it, so that {order}"
        elif samples is not None and array.shape == shape:
            remedy = "Give a value for each sample, or give vectorized=False"
        elif layout.mesh:
            remedy = f"The level has a {layout.mesh!r}: `on` says where its values lie"
        elif layout.is_field:
            remedy = f"A field has one value for each node, or one fewer than its edges{pair}"
        raise ValueError(f"{source} has shape {array.shape}, not {expected}. {remedy}")
    return array.astype(float, order="C")
