"""The two parabolic schemes in plain NumPy: exact moments, and paths from given noise."""

import numpy as np


def restriction(coupling, n):
    """The matrix that takes unit noise on n periodic nodes, summed over four steps, to n/2 nodes.

    For "central" it leaves out the part that is independent of the fine noise.
    """
    eye = np.eye(n)
    if coupling == "fourier":
        spectrum = np.fft.rfft(eye, axis=0)[: n // 4 + 1]
        spectrum[-1] = (-1.0) ** (np.arange(n) // 2)
        return np.fft.irfft(spectrum, n // 2, axis=0) / np.sqrt(8)
    right, left = np.roll(eye, 1, axis=1), np.roll(eye, -1, axis=1)
    stencil = eye + right if coupling == "nearest" else eye + (left + right) / 2
    return stencil[::2] / np.sqrt(8)


def laplacian(n):
    eye = np.eye(n)
    return np.roll(eye, 1, axis=1) + np.roll(eye, -1, axis=1) - 2 * eye


def sine_basis(n):
    j = np.arange(n)
    return np.sqrt(2 / n) * np.sin(np.pi * np.outer(j, j) / n)


def heat_operators(model, level):
    """The step A, the noise's scale, and the output's quadratic form, with node 0 held at zero."""
    n, dt = 2 ** (level + 1), model.final_time / model._steps(level)
    interior = np.diag(np.arange(n) > 0).astype(float)
    step = interior @ (np.eye(n) + dt * n**2 * laplacian(n)) @ interior
    mode = sine_basis(n)[model.mode] if model.mode < n else np.zeros(n)
    form = np.outer(mode, mode) / n if model.qoi == "mode" else np.eye(n) / n
    return step, np.sqrt(dt * n) * interior, form


def heat_moments(model, level):
    """E[P_l], E[P_l - P_l-1] and Var[P_l - P_l-1], from the covariance of the coupled pair."""
    n = 2 ** (level + 1)
    (a, b, form), (ac, bc, coarse_form) = (heat_operators(model, k) for k in (level, level - 1))
    law, coarse_law = (
        np.eye(m) + (laplacian(m) / 6 if model.coupling == "element" else 0) for m in (n, n // 2)
    )
    if model.coupling == "fourier":
        restrict = sine_basis(n // 2) @ sine_basis(n)[: n // 2] / 2
    else:
        restrict = restriction(model.coupling, n)
    powers = [np.linalg.matrix_power(a, k) for k in range(5)]
    cross = sum(powers[:4]) @ b @ law @ restrict.T @ bc
    own = sum(power @ b @ law @ b @ power.T for power in powers[:4])
    zeros = np.zeros((n, n // 2))
    forcing = np.block([[own, cross], [cross.T, bc @ coarse_law @ bc]])
    step = np.block([[powers[4], zeros], [zeros.T, ac]])
    covariance = np.zeros_like(step)
    for _ in range(model._steps(level - 1)):
        covariance = step @ covariance @ step.T + forcing
    product = np.block([[form, zeros], [zeros.T, -coarse_form]]) @ covariance
    return np.trace(form @ covariance[:n, :n]), np.trace(product), 2 * np.trace(product @ product)


def heat_path(model, level, noise):
    """`noise` has shape (samples, steps, nodes)."""
    step, scale, form = heat_operators(model, level)
    u = np.zeros_like(noise[:, 0])
    for z in noise.swapaxes(0, 1):
        u = u @ step.T + z @ scale
    return np.einsum("si,ij,sj->s", u, form, u)


def density_path(model, level, noise):
    n, dt = 2 ** (level + 2), model.final_time / noise.shape[1]
    dx = 2 * np.pi / n
    x = dx * np.arange(n)
    mean = 0.1209779 * (1 + np.exp(-(np.sin(x - np.pi / 2) ** 2) / 2) / np.sqrt(2 * np.pi))
    step = np.eye(n) + dt / (2 * dx**2) * laplacian(n)
    density = np.tile(mean, (len(noise), 1))
    for z in noise.swapaxes(0, 1):
        flux = np.sqrt(np.maximum(density, 0) * dt / dx / model.particles) * z
        density = density @ step + (np.roll(flux, -1, 1) - np.roll(flux, 1, 1)) / (2 * dx)
        mean = mean @ step
    return model.particles * (dx * (density - mean) @ np.sin(x)) ** 2


def coarsen(noise, coupling):
    samples, steps, n = noise.shape
    return noise.reshape(samples, steps // 4, 4, n).sum(2) @ restriction(coupling, n).T
