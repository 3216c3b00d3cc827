"""The hyperbolic systems' schemes as their papers write them, and two exact Riemann solutions."""

import numpy as np
from scipy.optimize import brentq


def upwind(u, courants):
    for nu in courants:
        u = u - nu * (u - np.roll(u, 1))
    return u


def minmod_slope(u):
    left, right = u - np.roll(u, 1), np.roll(u, -1) - u
    least = np.min([2 * abs(left), 2 * abs(right), abs(left + right) / 2], axis=0)
    return (left * right > 0) * np.sign(left) * least


def central_upwind(h, q, bottom, g, ratio, steps):
    """For wet cells. `bottom` is at the left faces."""
    beyond = np.roll(bottom, -1)
    middle = (bottom + beyond) / 2

    def euler_step(state):
        half = np.array([minmod_slope(part) for part in state]) / 2
        sides = state + half, np.roll(state - half, -1, axis=1)
        fluxes, speeds = [], [0 * beyond]
        for w, q in sides:
            h = w - beyond
            fluxes.append(np.array([q, q**2 / h + g * h**2 / 2]))
            speeds += [q / h - np.sqrt(g * h), q / h + np.sqrt(g * h)]
        low, high = np.min(speeds, axis=0), np.max(speeds, axis=0)
        flux = high * fluxes[0] - low * fluxes[1] + high * low * (sides[1] - sides[0])
        flux /= high - low
        source = np.array([0 * middle, -g * (state[0] - middle) * (beyond - bottom)])
        return state - ratio * (flux - np.roll(flux, 1, axis=1) - source)

    state = np.array([h + middle, q])
    for _ in range(steps):
        state = (state + euler_step(euler_step(state))) / 2
    return state[0] - middle, state[1]


def hllc(left, right, gamma):
    """Toro's, between states (ρ, v, p)."""
    sound = np.sqrt(gamma * np.maximum(left[2] / left[0], right[2] / right[0]))
    low, high = np.minimum(left[1], right[1]) - sound, np.maximum(left[1], right[1]) + sound
    swept_left, swept_right = left[0] * (low - left[1]), right[0] * (high - right[1])
    push = right[2] - left[2] + swept_left * left[1] - swept_right * right[1]
    contact = push / (swept_left - swept_right)
    fluxes = []
    for (rho, v, p), s in ((left, low), (right, high)):
        energy = p / (gamma - 1) + rho * v**2 / 2
        flux = np.array([rho * v, rho * v**2 + p, (energy + p) * v])
        specific = energy / rho + (contact - v) * (contact + p / (rho * (s - v)))
        star = rho * (s - v) / (s - contact) * np.array([1 + 0 * v, contact, specific])
        fluxes += [flux, flux + s * (star - np.array([rho, rho * v, energy]))]
    return np.select([low >= 0, contact >= 0, high > 0], [*fluxes[:2], fluxes[3]], fluxes[2])


def well_balanced(state, gammas, ratio, drop, hydrostatic):
    """Returns the state (ρ, m, E), and whether any cell fell back on constant values."""
    fell_back = False
    for gamma in gammas:
        rho, m, energy = np.pad(state, [(0, 0), (1, 1)], "edge")
        v, p = m / rho, (gamma - 1) * (energy - m**2 / (2 * rho))
        plain = drop * rho > p
        fell_back |= plain.any()
        change = np.where(plain, 0, drop / 2 / (gamma / (gamma - 1) * p / rho))
        west, east = (
            np.array([rho * h ** (1 / (gamma - 1)), v, p * h ** (gamma / (gamma - 1))])
            for h in (1 + change, 1 - change)
        )
        source = np.array([0 * m, np.where(plain, -drop * rho, east[2] - west[2]), -drop * m])
        if hydrostatic:
            east[:, 0], west[:, -1] = west[:, 1], east[:, -2]
        state = state - ratio * (np.diff(hllc(east[:, :-1], west[:, 1:], gamma)) - source[:, 1:-1])
    return state, fell_back


def random_choice(u, uniforms, scheme, a, b, nu, keep):
    """`uniforms` has the axes step, cell and choice."""
    v, root = 0 * u, np.sqrt(a)
    for draw in uniforms:
        right, left = root * u + v, root * u - v
        if scheme == "full":
            right = np.where(draw[:, 1] < nu, np.roll(right, 1), right)
            left = np.where(draw[:, 2] < nu, np.roll(left, -1), left)
        else:
            right = (1 - nu) * right + nu * np.roll(right, 1)
            left = (1 - nu) * left + nu * np.roll(left, -1)
        u, v = (right + left) / (2 * root), (right - left) / 2
        if scheme == "deterministic":
            v = keep * v + (1 - keep) * b * u
        else:
            v = np.where(draw[:, 0] < keep, v, b * u)
    return u


def sod_density(speed, gamma=1.4):
    """At x/t = `speed`, between (ρ, p) = (1, 1) and (0.125, 0.1), both at rest."""
    c, mu, power = np.sqrt(gamma), (gamma - 1) / (gamma + 1), (gamma - 1) / (2 * gamma)

    def behind_fan(p):
        return 2 * c / (gamma - 1) * (1 - p**power)

    def behind_shock(p):
        return (p - 0.1) * np.sqrt((1 - mu) / (0.125 * (p + 0.1 * mu)))

    p = brentq(lambda p: behind_fan(p) - behind_shock(p), 0.1, 1)
    v, shocked = behind_fan(p), 0.125 * (p + 0.1 * mu) / (0.1 + mu * p)
    fan = np.clip(1 - mu - mu * speed / c, p**power, 1) ** (2 / (gamma - 1))
    return np.select([speed < v, speed < v * shocked / (shocked - 0.125)], [fan, shocked], 0.125)


def dam_break_depth(speed, low):
    """Stoker's solution for depths 1 and `low` at g = 1, or Ritter's if `low` is 0."""
    if low == 0:
        return np.clip((2 - speed) / 3, 0, 1) ** 2
    h = brentq(lambda h: 2 - 2 * h**0.5 - (h - low) * ((h + low) / (2 * h * low)) ** 0.5, low, 1)
    bore = h * (2 - 2 * h**0.5) / (h - low)
    return np.where(speed < bore, np.clip((2 - speed) / 3, h**0.5, 1) ** 2, low)
