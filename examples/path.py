"""Draw the solver's iterates on a problem with two variables. It needs matplotlib."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from qpnorm_fast import solve

P, q = np.array([[-1.0, -0.3], [-0.3, 0.2]]), np.array([0.2, -0.8])
A, b = np.array([[-0.9, 1.0], [0.6, 1.0]]), np.array([0.9, 1.0])
R_MIN, R_MAX = 0.3, 1.0
START = np.array([0.2, -0.7])
ON_SPHERE = 1e-9  # to the radius


def find_iterates() -> list[np.ndarray]:
    points = [START]
    solve(P, q, A, b, START, r_min=R_MIN, r_max=R_MAX, callback=lambda iterate: points.append(iterate.x))
    return [points[0]] + [x for last, x in zip(points, points[1:], strict=False) if not np.allclose(last, x)]


def trace_step(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """A line, or the short arc if both ends are on one sphere."""
    line, radius = np.linspace(start, end, 500), np.linalg.norm(start)
    if abs(np.linalg.norm(end) - radius) > ON_SPHERE * radius:
        return line
    return radius * line / np.linalg.norm(line, axis=1, keepdims=True)


def draw(points: list[np.ndarray]) -> Figure:
    figure = Figure(figsize=(5, 5), layout="constrained")
    axes = figure.subplots()
    grid = np.stack(np.meshgrid(*[np.linspace(-1.15, 1.15, 600)] * 2), axis=-1)
    radii = np.linalg.norm(grid, axis=-1)
    feasible = (grid @ A.T <= b).all(axis=-1) & (R_MIN <= radii) & (radii <= R_MAX)
    x1, x2 = grid[..., 0], grid[..., 1]
    axes.contourf(x1, x2, feasible, [0.5, 1.5], colors="#d6e9f5")
    axes.contour(x1, x2, ((grid @ P / 2 + q) * grid).sum(axis=-1), 16, colors="0.7", linewidths=0.6, linestyles="solid")
    for row, limit in zip(A, b, strict=True):
        axes.contour(x1, x2, grid @ row, [limit], colors="0.2", linewidths=1)
    for radius in (R_MIN, R_MAX):
        axes.add_patch(Circle((0, 0), radius, fill=False, color="0.2"))
    for start, end in zip(points, points[1:], strict=False):
        axes.plot(*trace_step(start, end).T, color="#d55e00", linewidth=2.5)
    for number, point in enumerate(points):
        axes.annotate(str(number), tuple(point), ha="center", va="center", bbox={"boxstyle": "circle", "fc": "white"})
    axes.set(aspect="equal", xlabel="x₁", ylabel="x₂", title="Iterates in the feasible set, over contours")
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", nargs="?", type=Path, default=Path("path.png"))
    draw(find_iterates()).savefig(parser.parse_args().output, dpi=100)
