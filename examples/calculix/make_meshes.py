"""Writes the plate's three meshes of eight-node quadrilaterals."""

import math
from pathlib import Path

HOLE, HALF_WIDTH = 10, 50  # mm
CORNERS_AND_MIDDLES = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)]


def mesh(count: int) -> str:
    """`count` elements outward from the hole, which grow geometrically, and as many around it."""
    last, nodes = 2 * count, {}
    for out in range(last + 1):
        for around in range(last + 1):
            if out % 2 == 0 or around % 2 == 0:
                nodes[out, around] = len(nodes) + 1
    lines = ["*NODE, NSET=NODES"]
    for (out, around), number in nodes.items():
        cos, sin = math.cos(angle := math.pi / 2 * around / last), math.sin(angle)
        radius = HOLE * (HALF_WIDTH / max(cos, sin) / HOLE) ** (out / last)
        lines.append(f"{number}, {radius * cos:.6f}, {radius * sin:.6f}")
    lines.append("*ELEMENT, TYPE=CPS8, ELSET=PLATE")
    for number in range(count**2):
        out, around = 2 * (number // count), 2 * (number % count)
        own = [nodes[out + i, around + j] for i, j in CORNERS_AND_MIDDLES]
        lines.append(", ".join(map(str, [number + 1, *own])))
    for name, side in (("BOTTOM", 0), ("LEFT", last)):
        lines += [f"*NSET, NSET={name}", *(f"{nodes[out, side]}," for out in range(last + 1))]
    first, half = count**2 - count + 1, count // 2
    lines += ["*ELSET, ELSET=RIGHT, GENERATE", f"{first}, {first + half - 1}"]
    lines += ["*ELSET, ELSET=TOP, GENERATE", f"{first + half}, {count**2}"]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    for name, count in (("coarse", 2), ("medium", 4), ("fine", 8)):
        (Path(__file__).parent / "plate" / f"{name}.inp").write_text(mesh(count))
