"""The layer for JAX."""

import numpy as np
import pytest

from qpnorm_fast import Norm, solve, solve_batch
from qpnorm_fast._layers import layer as shared

from ..batch.stacks import make_batch
from ..derivatives.families import as_keywords, entry_of, make, numbers_of, random_change, with_numbers

jax = pytest.importorskip("jax", reason="JAX is not installed")
jnp, layer = jax.numpy, pytest.importorskip("qpnorm_fast.jax").solve
KINDS = ["convex", "scalar bounds", "soft", "one price", "map", "diagonal matrix", "costs", "risk", "two balls"]


@pytest.fixture(autouse=True)
def doubles():
    with jax.enable_x64(True):
        yield


def as_function(problem):
    names = list(numbers_of(problem))
    return names, lambda *values: layer(**with_numbers(problem, dict(zip(names, values, strict=True))))


@pytest.mark.parametrize("kind", KINDS)
def test_a_vmap_over_all_the_data_has_each_members_gradients(kind):
    problems = [make(kind, seed) for seed in range(3)]
    names, x_of = as_function(problems[0])
    stacks = [jnp.array([numbers_of(problem)[name] for problem in problems]) for name in names]
    gradients = jax.jit(jax.grad(lambda *data: (jax.vmap(x_of)(*data) ** 2).sum() / 2, range(len(names))))(*stacks)
    for k, problem in enumerate(problems):
        truth = (result := solve(**problem)).vjp(result.x)
        assert all(
            np.allclose(own[k], entry_of(truth, name), atol=1e-6) for name, own in zip(names, gradients, strict=True)
        )


@pytest.mark.parametrize("kind", KINDS)
def test_stacked_arguments_in_both_modes(kind):
    arguments, rng = make_batch(kind, 3, 0.5)[0], np.random.default_rng(0)
    (names, x_of), batch, numbers = as_function(arguments), solve_batch(**arguments), numbers_of(arguments)
    changes, values = (
        {name: random_change(name, numbers[name], rng) for name in names},
        [jnp.array(v) for v in numbers.values()],
    )
    x, dx = jax.jvp(x_of, values, [jnp.array(change) for change in changes.values()])
    assert np.allclose(x, batch.x) and np.allclose(
        dx, batch.jvp(**as_keywords(changes, len(arguments.get("norms", ()))))
    )
    truth = batch.vjp(batch.x)
    assert all(
        np.allclose(own, entry_of(truth, name)) for name, own in zip(names, jax.vjp(x_of, *values)[1](x), strict=True)
    )


@pytest.mark.parametrize("jacobian", [jax.jacfwd, jax.jacrev])
def test_jacobians_alone_and_under_vmap(jacobian):
    problem, radii = make("ball", 0), jnp.array([0.5, 0.7])
    of_P = jacobian(lambda P, r: layer(**problem | {"P": P, "r_max": r}))
    for found, r in zip(jax.jit(jax.vmap(of_P, (None, 0)))(problem["P"], radii), radii, strict=True):
        truth = [solve(**problem | {"r_max": float(r)}).vjp(row)["P"] for row in np.eye(6)]
        assert np.allclose(found, truth) and np.allclose(of_P(jnp.array(problem["P"]), r), truth)


def test_nested_vmaps_become_one_batch_that_shares_what_they_share(monkeypatch):
    stacks, solve_stack = [], shared.solve_stack
    monkeypatch.setattr(shared, "solve_stack", lambda stack, *rest: stacks.append(stack) or solve_stack(stack, *rest))
    q, weights, lb = jnp.arange(8.0).reshape(2, 4), jnp.array([0.0, 1, 2]), np.array([[-9.0], [-1]])

    def x_of(q, weight):
        return layer(jnp.eye(2), q, lb=lb, norms=[Norm(ord=1, weight=weight)])

    x = jax.vmap(jax.vmap(x_of, (None, 0)), (1, None))(q, weights)
    assert np.allclose(x, np.maximum(-np.maximum(q.T[:, None] - weights[:, None], 0)[:, :, None], lb))
    assert [(stack.count, "P" in stack.stacks) for stack in stacks] == [(24, False)]


def test_singles_are_solved_and_differentiated_in_doubles():
    problem = {name: np.float32(part) for name, part in make("convex", 1).items()}
    result, q = solve(**problem), problem.pop("q")
    with jax.enable_x64(False):
        x, pull = jax.vjp(jax.jit(lambda q: layer(q=q, **problem)), jnp.array(q))
        (gradient,) = pull(jnp.ones(6))
    assert x.dtype == gradient.dtype == np.float32
    assert np.allclose(x, result.x, rtol=1e-7) and np.allclose(gradient, result.vjp(np.ones(6))["q"], rtol=1e-7)
    assert layer(jnp.eye(2, dtype=np.float32), jnp.ones(2, np.float32), r_max=jnp.array(1.0)).dtype == np.float32


def test_failures_raise_or_are_masked():
    q, lb = jnp.array([[1.0, 1], [1, 1], [np.nan, 1]]), jnp.array([-9.0, 9, -9])

    def solve_all(P, on_failure):
        return jax.vmap(lambda q, lb: layer(P, q, lb=lb, ub=1, on_failure=on_failure))(q, lb)

    with pytest.raises(ValueError, match="not optimal, first member 1: infeasible"):
        solve_all(jnp.eye(2), "raise")
    with pytest.raises(Exception, match="not optimal"):
        jax.jit(solve_all, static_argnums=1)(jnp.eye(2), "raise").block_until_ready()
    assert solve_all(jnp.eye(2), "mask")[1].tolist() == [True, False, False]
    assert np.allclose(jax.grad(lambda P: (solve_all(P, "mask")[0] ** 2).sum())(jnp.eye(2)), -2)


def test_wrong_shapes_and_second_derivatives_are_refused_while_tracing():
    with pytest.raises(ValueError, match="q has 3 entries"):
        jax.make_jaxpr(layer)(jnp.eye(2), jnp.ones(3))
    with pytest.raises(NotImplementedError, match="first derivatives"):
        jax.hessian(lambda q: layer(np.eye(2), q).sum())(jnp.ones(2))
