"""Checks of forms that use the exported arrays alone."""

import numpy as np
from scipy import sparse


def exported(network, folder):
    network.export(folder / "network.npz")
    with np.load(folder / "network.npz") as arrays:
        return dict(arrays)


def incidence(edges):
    return sparse.csr_array((np.tile([-1.0, 1.0], len(edges)), (np.repeat(np.arange(len(edges)), 2), edges.ravel())))


def directed(arrays, tails, heads):
    """The matrix that takes values on the edges to values on these directed ones."""
    count = len(arrays["edges"])
    numbers = sparse.csr_array((np.arange(count) + 1, arrays["edges"].T), shape=(len(arrays["points"]),) * 2)
    signed = (numbers - numbers.T)[np.asarray(tails), np.asarray(heads)]
    assert signed.all()
    return sparse.csr_array((np.sign(signed), (np.arange(len(signed)), np.abs(signed) - 1)), (len(signed), count))


def summed_along(arrays, tails, heads):
    return directed(arrays, tails, heads) @ arrays["forms"]


def curl_matrix(arrays):
    return sum(directed(arrays, arrays["faces"][:, k - 1], arrays["faces"][:, k]) for k in range(3))


def assert_harmonic(arrays, within=1e-7):
    assert np.abs(curl_matrix(arrays) @ arrays["forms"]).max(initial=0) < within
    assert np.abs(incidence(arrays["edges"]).T @ (arrays["weights"][:, None] * arrays["forms"])).max(initial=0) < within
