"""A finite-element solver, whose output is a field on meshes that do not nest. It needs scikit-fem.

    python examples/disc.py   # writes disc.png, disc.vtu and disc.db
    pyuq run examples/disc.py:disc --set tilt=0.5 --budget 20000 --out disc.nc

u_t = div(k grad u) on the unit disc, with u = 0 on its rim, from the lowest mode J0(2.405 r). The
conductivity is k = exp(0.3 a + tilt (b x + c y)), where a, b and c are standard normal.
"""

from functools import cache

import numpy as np
import skfem
from scipy import special, stats
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad

import pyuq

FINAL_TIME = 0.1
ROOT = special.jn_zeros(0, 1)[0]


@skfem.BilinearForm
def conduction(u: object, v: object, w: dict) -> np.ndarray:
    return w["k"] * dot(grad(u), grad(v))


@cache
def space(level: int) -> tuple[skfem.Basis, np.ndarray, object]:
    """Linear elements, the nodes inside the rim, and their mass matrix."""
    basis = skfem.Basis(skfem.MeshTri.init_circle(level + 2), skfem.ElementTriP1())
    inside = basis.mesh.interior_nodes()
    mass = skfem.BilinearForm(lambda u, v, _: u * v).assemble(basis)
    return basis, inside, mass[inside][:, inside]


def mesh(level: int) -> pyuq.Mesh:
    triangles = space(level)[0].mesh
    return pyuq.Mesh(triangles.p.T, triangles.t.T)


def disc(tilt: float = 0.3) -> pyuq.FunctionModel:
    def solve(level: int, z: np.ndarray) -> np.ndarray:
        """The temperature at the nodes, by Crank and Nicolson's steps."""
        basis, inside, mass = space(level)
        x, y = np.asarray(basis.global_coordinates())
        k = np.exp(0.3 * z[0] + tilt * (z[1] * x + z[2] * y))
        steps = 4 * 2**level
        half = conduction.assemble(basis, k=k)[inside][:, inside] * (FINAL_TIME / steps / 2)
        implicit, explicit = splu((mass + half).tocsc()), mass - half
        u = np.zeros(basis.N)
        u[inside] = special.j0(ROOT * np.hypot(*basis.mesh.p[:, inside]))
        for _ in range(steps):
            u[inside] = implicit.solve(explicit @ u[inside])
        return u

    inputs = {name: stats.norm() for name in "abc"}
    return pyuq.FunctionModel(
        solve, inputs=inputs, mesh=mesh, work=lambda level: 4**level, vectorized=False, weak_order=2
    )


if __name__ == "__main__":
    result = pyuq.estimate(disc(), budget=2000, seed=1, store="disc.db")
    print(result)
    result.plot("disc.png")
    result.save("disc.vtu")
