"""A chain of 5,000 links hangs between two posts: 10,002 variables, with sparse derivatives from JAX and asdex."""

import asdex
import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse
from scipy.optimize import NonlinearConstraint, minimize

import sqpdust

jax.config.update("jax_enable_x64", True)
LINKS, LENGTH = 5000, 1.5


def height(z):
    return jnp.mean(z[LINKS + 1 :])


def links(z):
    x, y = z.reshape(2, -1)
    stretches = (jnp.diff(x) ** 2 + jnp.diff(y) ** 2) * (LINKS / LENGTH) ** 2 - 1
    return jnp.concatenate([stretches, jnp.array([x[0], y[0], x[-1] - 1, y[-1]])])


def for_scipy(derivative):
    """asdex gives JAX's own sparse matrices, which can be compiled."""
    compiled = jax.jit(derivative)

    def call(*arguments):
        matrix = compiled(*arguments)
        return sparse.coo_array((np.asarray(matrix.data), np.asarray(matrix.indices).T), matrix.shape)

    return call


t = np.linspace(0, 1, LINKS + 1)
z0, v0 = np.append(t, 2 * t * (t - 1)), np.ones(LINKS + 4)
constraints = NonlinearConstraint(
    jax.jit(links),
    0,
    0,
    jac=for_scipy(asdex.jacobian(links, z0)),
    hess=for_scipy(asdex.hessian(lambda z, v: v @ links(z), z0, v0)),
)
nothing = sparse.csr_array((z0.size, z0.size))  # The objective is linear.
result = minimize(
    jax.jit(height),
    z0,
    jac=jax.jit(jax.grad(height)),
    hess=lambda z: nothing,
    constraints=constraints,
    method=sqpdust.dust,
)
print(result.message)
print(f"The chain sags by {-result.x.min():.4f} after {result.nit} iterations and {result.execution_time:.1f} s.")
