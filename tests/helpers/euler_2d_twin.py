"""The two-dimensional Euler schemes in their textbook forms, on states of shape (4, ny, nx)."""

import numpy as np

GAMMA = 1.4
X, Y = 2, 1  # axes of a state


def primitive(state):
    rho, mx, my, energy = state
    return np.array([rho, mx / rho, my / rho, (GAMMA - 1) * (energy - (mx**2 + my**2) / (2 * rho))])


def state_and_flux(w):
    rho, u, v, p = w
    state = np.array([rho, rho * u, rho * v, p / (GAMMA - 1) + rho * (u**2 + v**2) / 2])
    return state, u * state + np.array([0 * p, p, 0 * p, p * u])


def hllc(left, right, sound):
    """Toro's equations 10.37 to 10.39."""
    low = np.minimum(np.minimum(left[1], right[1]) - sound, 0)
    high = np.maximum(np.maximum(left[1], right[1]) + sound, 0)
    ml, mr = left[0] * (low - left[1]), right[0] * (high - right[1])
    contact = (right[3] - left[3] + ml * left[1] - mr * right[1]) / (ml - mr)

    def side(w, speed, swept):
        state, flux = state_and_flux(w)
        energy = state[3] / w[0] + (contact - w[1]) * (contact + w[3] / swept)
        star = swept / (speed - contact) * np.array([1 + 0 * contact, contact, w[2], energy])
        return flux + speed * (star - state)

    return np.where(contact >= 0, side(left, low, ml), side(right, high, mr))


def differences(w, axis):
    """Backward and forward, for all but the outermost cells."""
    return [d[:, 1:-1, 1:-1] for d in (w - np.roll(w, 1, axis), np.roll(w, -1, axis) - w)]


def weno_faces(w, cells):
    rho, _, _, p = centre = w[:, 1:-1, 1:-1]
    epsilon = np.array([rho**2, GAMMA * p / rho, GAMMA * p / rho, p**2]) / cells**2

    def change(far, near):
        weights = [d / (epsilon + slope**2) ** 2 for d, slope in ((1 / 3, far), (2 / 3, near))]
        return (weights[0] * far + weights[1] * near) / sum(weights) / 2

    pairs = (differences(w, axis) for axis in (X, Y))
    return [(centre - change(b, a), centre + change(a, b)) for a, b in pairs]


def hancock_faces(w, ratios):
    rho, u, v, p = centre = w[:, 1:-1, 1:-1]
    sx, sy = (
        (a * b > 0) * np.sign(a) * np.min([2 * abs(a), 2 * abs(b), abs(a + b) / 2], axis=0)
        for a, b in (differences(w, axis) for axis in (X, Y))
    )
    in_x = u * sx + np.array([rho * sx[1], sx[3] / rho, 0 * p, GAMMA * p * sx[1]])
    in_y = v * sy + np.array([rho * sy[2], 0 * p, sy[3] / rho, GAMMA * p * sy[2]])
    centre = centre - (ratios[0] * in_x + ratios[1] * in_y) / 2
    return [(centre - slope / 2, centre + slope / 2) for slope in (sx, sy)]


def padded(values, width, boundaries):
    for axis, boundary in zip((X, Y), boundaries, strict=True):
        widths = [(width, width) if other == axis else (0, 0) for other in range(3)]
        values = np.pad(values, widths, "wrap" if boundary == "periodic" else "edge")
    return values


def euler_step(state, scheme, boundaries, ratios, flat):
    w = padded(primitive(state), 2, boundaries)
    faces = weno_faces(w, max(state.shape[1:])) if scheme == "weno3" else hancock_faces(w, ratios)
    centre = w[:, 1:-1, 1:-1]
    faces = np.where(padded(flat, 1, boundaries), centre, faces)
    faces[:, :, ::3] = np.maximum(faces[:, :, ::3], centre[::3] / 4)
    (west, east), (south, north) = faces
    turn, c = [0, 2, 1, 3], np.sqrt(GAMMA * centre[3] / centre[0])
    c_x, c_y = np.maximum(c[1:-1, :-1], c[1:-1, 1:]), np.maximum(c[:-1, 1:-1], c[1:, 1:-1])
    in_x = hllc(east[:, 1:-1, :-1], west[:, 1:-1, 1:], c_x)
    in_y = hllc(north[turn, :-1, 1:-1], south[turn, 1:, 1:-1], c_y)[turn]
    return state - ratios[0] * np.diff(in_x, axis=X) - ratios[1] * np.diff(in_y, axis=Y)


def stage(start, old, weight, scheme, boundaries, ratios):
    flat = np.zeros((1, *old.shape[1:]), bool)
    while True:
        new = (1 - weight) * start + weight * euler_step(old, scheme, boundaries, ratios, flat)
        bad = padded(np.any(primitive(new)[None, ::3] <= 0, axis=1), 1, boundaries)
        if not bad.any():
            return new
        near = sum(np.roll(bad, k, axis) for k in (-1, 0, 1) for axis in (X, Y))[:, 1:-1, 1:-1] > 0
        if not np.any(near & ~flat):
            return None
        flat |= near


def step(start, scheme, boundaries, widths, dt):
    """The next state, and the step that led to it."""
    state = start
    for weight in (1, 1 / 4, 2 / 3) if scheme == "weno3" else (1,):
        state = stage(start, state, weight, scheme, boundaries, dt / np.asarray(widths))
        if state is None:
            return step(start, scheme, boundaries, widths, dt / 2)
    return state, dt


def advance(state, scheme, boundaries, widths, time):
    while time > 0:
        rho, u, v, p = primitive(state)
        sound = np.sqrt(GAMMA * p / rho)
        dt = min(0.9 / np.max((abs(u) + sound) / widths[0] + (abs(v) + sound) / widths[1]), time)
        state, dt = step(state, scheme, boundaries, widths, dt)
        time -= dt
    return state
