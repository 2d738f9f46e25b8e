"""The layer for PyTorch."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

from qpnorm_fast import solve_batch

from ..batch.stacks import make_batch
from ..derivatives.families import KINDS, make, numbers_of, with_numbers

torch = pytest.importorskip("torch", reason="PyTorch is not installed")
layer = pytest.importorskip("qpnorm_fast.torch").solve


def gradcheck(problem, **options):
    numbers = numbers_of(problem)
    tensors = [torch.tensor(np.array(value), requires_grad=True) for value in numbers.values()]

    def x_of(*values):
        return layer(**with_numbers(problem, dict(zip(numbers, values, strict=True))))

    return torch.autograd.gradcheck(x_of, tensors, check_forward_ad=True, **options)


@pytest.mark.parametrize("kind", KINDS)
def test_gradcheck_in_all_the_data(kind):
    assert gradcheck(make(kind, 0), fast_mode=kind not in ("convex", "map", "matrix"))
    assert gradcheck(make_batch(kind, 3, 0.5)[0], fast_mode=True)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.bfloat16])
def test_the_callers_type_comes_back_and_the_solve_is_in_doubles(dtype):
    tensors = {
        name: torch.tensor(part, dtype=dtype, requires_grad=True)
        for name, part in make_batch("convex", 4, 0.5)[0].items()
    }
    x = layer(**tensors, r_max=torch.tensor(9.0, dtype=torch.float64))
    x.sum().backward()
    truth = solve_batch(**{name: tensor.detach().double().numpy() for name, tensor in tensors.items()}, r_max=9.0)
    assert x.dtype == tensors["q"].grad.dtype == dtype and torch.equal(x, torch.tensor(truth.x).to(dtype))


def test_any_square_matrix_stands_for_its_symmetric_part():
    P, q = torch.tensor([[2.0, 1], [0, 2]]), torch.ones(2)
    for given in (P, P.expand(3, 2, 2), P.to_sparse()):
        assert torch.allclose(layer(given, q), torch.tensor(-0.4))


def test_constants_may_be_numpy_or_scipy():
    q = torch.ones(2, requires_grad=True)
    x = layer(sp.eye_array(2), q, lb=np.array([[0.0, -9], [-9, -9]]), x0=torch.zeros(2).double())
    x.sum().backward()
    assert x.dtype == torch.float32 and x.tolist() == [[0, -1], [-1, -1]] and q.grad.tolist() == [-1, -2]


def test_failures_raise_or_are_masked():
    P, q = torch.eye(2, requires_grad=True), torch.tensor([[1.0, 1], [1, 1], [np.nan, 1]], requires_grad=True)
    lb = torch.tensor([[-9.0], [9], [-9]])
    with pytest.raises(ValueError, match="not optimal, first member 1: infeasible"):
        layer(P, q, lb=lb, ub=1)
    x, is_optimal = layer(P, q, lb=lb, ub=1, on_failure="mask")
    x.square().sum().backward()
    assert is_optimal.tolist() == [True, False, False] and not x[1:].any() and not q.grad[1:].any()
    assert torch.equal(P.grad, torch.full((2, 2), -2.0))
    assert layer(P, q[2], on_failure="mask")[1].item() is False


def test_a_change_in_place_and_a_second_derivative_are_refused():
    P, q = torch.eye(2), torch.ones(2, requires_grad=True)
    (gradient,) = torch.autograd.grad(layer(P, q).square().sum(), q, create_graph=True)
    with pytest.raises(RuntimeError, match="twice"):
        gradient.sum().backward()
    x = layer(P, q)
    P *= 2
    with pytest.raises(RuntimeError, match="inplace"):
        x.sum().backward()


def test_the_package_itself_loads_no_framework():
    code = "import sys, qpnorm_fast; assert not {'torch', 'jax'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_matrix_of_a_norm_need_not_be_symmetric():
    assert gradcheck(dict(P=np.eye(2), q=np.array([-1.0, -2]), norm_matrix=np.array([[2.0, 1], [0, 1]]), r_max=0.5))
