"""Where each file of a study lies, under its folder. The rules' patterns agree with these."""

import re


def screening(case: str) -> str:
    return f"screenings/{case}.nc"


def rates(case: str) -> str:
    return f"rates/{case}.json"


def run(case: str, method: str, rmse: float) -> str:
    return f"runs/{case}/{method}/{rmse!r}.json"


def experiment(name: str) -> str:
    return f"experiments/{name}.json"


def number(name: str) -> str:
    """The start of a caption: figures-1-3 is Figures 1–3. Most other names have none."""
    found = re.fullmatch(r"(figure|table)(s?)-([\d.]+)(?:-([\d.]+))?", name)
    if not found:
        return ""
    kind, plural, first, last = found.groups()
    return f"{kind.capitalize()}{plural} {first}{f'–{last}' if last else ''}. "
