"""Picks one preset's values from a study."""

from typing import Any

from pyuq.interface.arguments import suggest

PRESETS = ("smoke", "laptop", "workstation", "paper")


def at_preset(value: Any, preset: str, where: str = "") -> Any:
    """Replace every mapping whose keys are the presets' names by its value for `preset`.

    A mapping with the key `only`, which lists presets, is left out at the others. Wherever
    `workstation` is not named, it goes with `laptop`.
    """
    names = [preset, "laptop"] if preset == "workstation" else [preset]
    if not isinstance(value, list | dict):
        return value
    if isinstance(value, dict) and not value.keys().isdisjoint(PRESETS):
        _check_presets(value, where)
        for name in filter(value.__contains__, names):
            return at_preset(value[name], preset, where)
        raise ValueError(f"{where[1:]} has no value for the preset {preset!r}")
    kept = {}
    for key, item in enumerate(value) if isinstance(value, list) else value.items():
        if isinstance(item, dict) and "only" in item:
            item = dict(item)
            if set(names).isdisjoint(_check_presets(item.pop("only"), f"{where}.{key}.only")):
                continue
        kept[key] = at_preset(item, preset, f"{where}.{key}")
    return list(kept.values()) if isinstance(value, list) else kept


def _check_presets(names: Any, where: str) -> list[str]:
    names = list(names) if isinstance(names, list | dict) else [names]
    for name in names:
        if name not in PRESETS:
            raise ValueError(f"{where[1:]}: there is no preset {name!r}; {suggest(name, PRESETS)}")
    return names
