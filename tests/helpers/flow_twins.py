"""The flow's scheme in plain NumPy, with SciPy's sparse LU for the pressure."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


def open_faces(grid):
    """Which of u's and of v's faces the flow may move."""
    solid = grid.solid
    across_x = ~(np.pad(solid, ((1, 0), (0, 0))) | np.pad(solid, ((0, 1), (0, 0))))
    across_y = ~(np.pad(solid, ((0, 0), (1, 0))) | np.pad(solid, ((0, 0), (0, 1))))
    across_x[0] = across_y[:, 0] = across_y[:, -1] = False
    return across_x, across_y


def gaps(edges):
    return np.diff([edges[0], *(edges[1:] + edges[:-1]) / 2, edges[-1]])


def divergence(grid, u, v):
    return np.diff(u, axis=-2) / np.diff(grid.x)[:, None] + np.diff(v, axis=-1) / np.diff(grid.y)


def pressure_matrix(grid):
    """Minus the Laplacian times the cells' areas, on the fluid cells."""
    (nx, ny), (across_x, across_y) = grid.shape, open_faces(grid)

    def jumps(n):
        return sparse.eye_array(n + 1, n) - sparse.eye_array(n + 1, n, k=-1)

    matrix = 0
    for jump, conductance in (
        (
            sparse.kron(jumps(nx), sparse.eye_array(ny)),
            across_x * np.diff(grid.y) / gaps(grid.x)[:, None],
        ),
        (
            sparse.kron(sparse.eye_array(nx), jumps(ny)),
            across_y * np.diff(grid.x)[:, None] / gaps(grid.y),
        ),
    ):
        matrix = matrix + jump.T @ sparse.diags_array(conductance.ravel()) @ jump
    fluid = ~grid.solid.ravel()
    matrix = sparse.csc_array(matrix.tocsr()[fluid][:, fluid])
    matrix.eliminate_zeros()
    return matrix


def project(grid, u, v):
    """The divergence-free part, and the potential of the rest."""
    across_x, across_y = open_faces(grid)
    inflow = -divergence(grid, u, v) * np.outer(np.diff(grid.x), np.diff(grid.y))
    potential = np.zeros(grid.shape)
    potential[~grid.solid] = splu(pressure_matrix(grid)).solve(inflow[~grid.solid])
    padded = np.pad(potential, 1)
    u = u - across_x * np.diff(padded[:, 1:-1], axis=0) / gaps(grid.x)[:, None]
    return u, v - across_y * np.diff(padded[1:-1], axis=1) / gaps(grid.y), potential


def quick(speed, values):
    """Along axis 0, between each two of `values` but the outermost."""
    far_left, left, right, far_right = (values[k : len(values) - 3 + k] for k in range(4))
    return speed * np.where(
        speed > 0, (6 * left + 3 * right - far_left) / 8, (6 * right + 3 * left - far_right) / 8
    )


def _acceleration(u, v, x, y, solid, viscosity, outlet):
    """Of u. With all arguments transposed it is that of v. `outlet` is the axis that has one."""
    dx, dy = np.diff(x)[:, None], np.diff(y)
    mirrored = np.pad(u, ((1, 1), (0, 0)), "reflect", reflect_type="odd")
    along = quick((u[1:] + u[:-1]) / 2, mirrored) - viscosity * np.diff(u, axis=0) / dx
    along = np.vstack([0 * u[0], along, np.maximum(u[-1], 0) * u[-1] * (outlet == 0)])

    def to_corners(values):
        padded = np.pad(values, ((1, 1), (0, 0)))
        return (padded[1:] + padded[:-1]) / 2

    speed = to_corners(v * dx) / gaps(x)[:, None]
    across = quick(speed.T, np.pad(u, ((0, 0), (2, 2)), "symmetric").T).T
    wall = to_corners((solid[:, 1:] != solid[:, :-1]) + 0.0)
    nearer = np.where(to_corners(solid[:, 1:] + 0.0) > 0, dy[:-1], dy[1:]) / 2
    across[:, 1:-1] -= viscosity * np.diff(u) * (wall / nearer + (1 - wall) / gaps(y)[1:-1])
    across[:, 0] = 0
    across[:, -1] = np.maximum(speed[:, -1], 0) * u[:, -1] * (outlet == 1)
    return -np.diff(along, axis=0) / gaps(x)[:, None] - np.diff(across) / dy


def euler_step(grid, u, v, viscosity, dt):
    """u, v and p after the scheme's first step."""
    across_x, across_y = open_faces(grid)
    du = _acceleration(u, v, grid.x, grid.y, grid.solid, viscosity, outlet=0)
    dv = _acceleration(v.T, u.T, grid.y, grid.x, grid.solid.T, viscosity, outlet=1).T
    u, v, potential = project(grid, u + dt * across_x * du, v + dt * across_y * dv)
    return u, v, potential / dt
