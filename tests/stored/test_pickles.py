"""What users have stored with a release opens whole."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest

import qpnorm_fast

pytest.importorskip("sklearn")
from .write import PROBLEM, SAMPLES, examples, public_fields  # noqa: E402

STORED = {
    f"{path.stem}: {name}": entry
    for path in sorted(Path(__file__).parent.glob("*.pickle"))
    for name, entry in pickle.loads(path.read_bytes()).items()
}

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def assert_has_fields(value, expected):
    fields = public_fields(value)
    np.testing.assert_equal({name: fields[name] for name in expected}, expected)
    assert repr(value)


@pytest.mark.parametrize("name", STORED)
def test_every_field_is_as_it_was(name):
    stored, fields = STORED[name]
    value = pickle.loads(stored)
    assert type(value) is getattr(qpnorm_fast, type(value).__name__, qpnorm_fast.sklearn.SparsePCA)
    assert_has_fields(value, fields)
    if isinstance(fields.get("status"), str):
        assert value.status is qpnorm_fast.Status(fields["status"])


def test_a_stored_result_is_a_warm_start():
    stored = pickle.loads(STORED["d7b38bc: optimal"][0])
    result = qpnorm_fast.solve(**PROBLEM, warm_start=stored)
    assert result.success and result.nit == 0
    np.testing.assert_allclose(result.x, stored.x, atol=1e-12)


@pytest.mark.parametrize("name", [name for name in STORED if name.endswith(": Solver")])
def test_a_stored_solver_is_warm(name):
    result = pickle.loads(STORED[name][0]).solve()
    assert result.success and result.nit <= 1
    np.testing.assert_allclose(result.x, qpnorm_fast.solve(**PROBLEM, norm_matrix=[1, 2, 3, 4, 5]).x, atol=1e-9)


@pytest.mark.parametrize("name", [name for name in STORED if name.endswith(": Solver, with norms")])
def test_a_stored_solver_keeps_its_norms(name):
    result, expected = pickle.loads(STORED[name][0]).solve(), STORED[name.replace("Solver, ", "")][1]
    np.testing.assert_allclose(result.x, expected["x"], atol=1e-9)
    np.testing.assert_allclose(np.concatenate(result.lam_norms), np.concatenate(expected["lam_norms"]), atol=1e-8)


def test_a_stored_estimator_transforms_and_fits_again():
    estimator = pickle.loads(STORED["d7b38bc: SparsePCA"][0])
    components = estimator.components_
    np.testing.assert_allclose(estimator.transform(SAMPLES), (SAMPLES - SAMPLES.mean(axis=0)) @ components.T)
    np.testing.assert_allclose(estimator.fit(SAMPLES).components_, components, atol=1e-9)


def test_new_pickles_name_nothing_private():
    for value in examples().values():
        assert b"qpnorm_fast._" not in pickle.dumps(value)
        for twin in (pickle.loads(pickle.dumps(value)), copy.deepcopy(value)):
            assert_has_fields(twin, public_fields(value))
