"""The loader of Maros and Mészáros's problems."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from asv_benchmarks.peers.maros import load
from qpnorm_fast import solve

STORED = {
    "P": sp.csc_matrix(np.eye(3)),
    "q": np.array([[0], [0], [4]], np.uint8),  # MATLAB stores whole numbers in the least type that holds them
    "A": sp.csc_matrix(np.vstack([[1, 1, 0], [-1, 1, 0], np.eye(3)])),
    "l": np.array([[4], [2], [-1e20], [-1e20], [-1]]),
    "u": np.array([[4], [9], [1e20], [1e20], [1e20]]),
}


def test_reads_equalities_ranges_and_bounds(tmp_path):
    scipy.io.savemat(tmp_path / "p.mat", STORED)
    np.testing.assert_allclose(solve(**load(tmp_path / "p.mat")).x, [1, 3, -1])


def test_names_what_is_wrong_with_a_file(tmp_path):
    (path := tmp_path / "p.mat").write_text("version https://git-lfs.github.com/spec/v1")
    with pytest.raises(ValueError, match="not a MATLAB file"):
        load(path)
    for stored, words in (({"P": STORED["P"]}, "lacks q, A, l, u"), (STORED | {"A": 2 * STORED["A"]}, "identity")):
        scipy.io.savemat(path, stored)
        with pytest.raises(ValueError, match=words):
            load(path)
