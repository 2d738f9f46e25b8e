"""Non-negative deblurring: the smoothest signal whose blurred image is within the noise of the data.

    minimize ½‖Dx‖²   subject to   ‖Kx - y‖ ≤ noise √n,   x ≥ 0

D takes differences and K blurs. Both are banded, so time and memory grow with n. It needs matplotlib.
"""

import argparse
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure

from qpnorm_fast import solve

SAMPLES, NOISE, WIDTH = 500, 0.01, 8.0


def make_signal() -> tuple[np.ndarray, sp.csr_array, np.ndarray]:
    """The true signal, K and y."""
    t, offsets = np.arange(SAMPLES), np.arange(-30, 31)
    peaks = [(90, 10, 0.8), (240, 5, 1.0), (262, 5, 0.7), (400, 7, 0.5)]
    truth = sum(height * np.exp(-(((t - place) / width) ** 2) / 2) for place, width, height in peaks)
    taps = np.exp(-((offsets / WIDTH) ** 2) / 2)
    K = sp.diags_array(list(taps / taps.sum()), offsets=offsets, shape=(SAMPLES, SAMPLES), format="csr")
    return truth, K, K @ truth + NOISE * np.random.default_rng(0).standard_normal(SAMPLES)


def deblur(K: sp.csr_array, y: np.ndarray) -> np.ndarray:
    n = K.shape[1]
    D = sp.eye_array(n - 1, n, k=1) - sp.eye_array(n - 1, n)
    result = solve(D.T @ D, np.zeros(n), lb=0, norm_map=K, norm_offset=y, r_max=NOISE * np.sqrt(y.size))
    if not result.success:
        raise RuntimeError(result.message)  # "infeasible" if the noise is larger than was assumed
    return result.x


def draw(truth: np.ndarray, y: np.ndarray, x: np.ndarray) -> Figure:
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.plot(y, ".", color="0.6", markersize=3, label="blurred, noisy data")
    axes.plot(truth, "--", color="0.2", linewidth=1, label="true signal")
    axes.plot(x, color="#d55e00", label="restored")
    axes.set(xlabel="sample")
    axes.legend()
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", nargs="?", type=Path, default=Path("deblur.png"))
    output = parser.parse_args().output
    truth, K, y = make_signal()
    draw(truth, y, deblur(K, y)).savefig(output, dpi=100)
    print(f"Wrote {output}")
