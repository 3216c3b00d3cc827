"""Parameters that a model has gained since a release, with the values that it then worked by."""

from typing import Any

_GAINED = {"euler-gravity": {"keeps": "energy"}, "euler-2d": {"precision": "double"}}


def completed(model: Any, parameters: dict[str, Any]) -> dict[str, Any]:
    """Saved `parameters`, and those of the models inside them, as this release records them."""
    if isinstance(members := parameters.get("models"), list):
        inner = [completed(None, one) if isinstance(one, dict) else one for one in members]
        parameters = parameters | {"models": inner}
    for name in (model, parameters.get("model")):
        gained = _GAINED.get(name, {}) if isinstance(name, str) else {}
        parameters = parameters | {k: v for k, v in gained.items() if k not in parameters}
    return parameters
