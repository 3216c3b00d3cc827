"""Where each file of a study lies, under its folder. The rules' patterns agree with these."""


def screening(case: str) -> str:
    return f"screenings/{case}.nc"


def rates(case: str) -> str:
    return f"rates/{case}.json"


def run(case: str, method: str, rmse: float) -> str:
    return f"runs/{case}/{method}/{rmse!r}.json"


def experiment(name: str) -> str:
    return f"experiments/{name}.json"
