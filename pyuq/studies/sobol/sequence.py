"""Chapter 5 of Halvorsen's thesis: the Sobol points themselves."""

from typing import Literal

import numpy as np

from pyuq.random.sobol import Sobol, direction_numbers
from pyuq.workflow.products import Evidence, Figure, FigureKind, TableKind
from pyuq.workflow.records import Record


def mersenne_twister(seed: int) -> "np.random.Generator":
    return np.random.Generator(np.random.MT19937(seed))


class SequenceTable(TableKind):
    kind: Literal["sobol"]
    shows: Literal["first-points", "direction-numbers", "gray-code"]

    def rows(self, evidence: Evidence) -> list[Record]:
        """The subscript keeps a spreadsheet from reading binary digits as decimal."""
        first = Sobol(1, scramble=False).points(11)[:, 0].tolist()
        if self.shows == "first-points":
            return [{"i": i, "x": first[i]} for i in range(1, 11)]
        if self.shows == "gray-code":  # In the first dimension, a point is its Gray code reversed.
            codes = [f"{round(8 * x):03b}"[::-1] for x in first[:8]]
            return [
                {"i": i, "binary": f"{i:03b}₂", "gray_binary": f"{code}₂", "gray": int(code, 2)}
                for i, code in enumerate(codes)
            ]
        polynomial = np.array([0b1011], np.int32)  # x³ + x + 1
        directions = direction_numbers(polynomial, np.array([[1, 3, 7]], np.int32))[:5, 0].tolist()
        odd = [v >> (52 - i) for i, v in enumerate(directions, 1)]
        return [{"i": i, "m": m, "v": f"0.{m:0{i}b}₂"} for i, m in enumerate(odd, 1)]


class PointsFigure(FigureKind):
    kind: Literal["points"]
    shows: Literal["one-dimension-twice", "histograms", "filling", "projections"]
    points: Literal["sobol", "random"] = "sobol"

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.sobol import draw_points as points

        both = {
            "sobol": Sobol(5, scramble=False).points(10_000, start=1),
            "random": mersenne_twister(1).random((10_000, 5)),
        }
        if self.shows == "filling":
            return points.filling({"Sobol": both["sobol"], "pseudo-random": both["random"]})
        if self.shows == "histograms":
            return points.histograms(both[self.points])
        if self.shows == "projections":
            return points.projections(both[self.points][:512])
        return points.projections(both[self.points][:10, [0, 0]], names=["$x_1$", "$x_1$"])
