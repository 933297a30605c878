"""Stand-ins for the BLAS libraries of other platforms."""

import pickle
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose
from threadpoolctl import ThreadpoolController

import yatchew_sm as ys
from tests.datasets import ols
from yatchew_sm.runtime import threads

# Replaces SciPy's dgemm before the kernels take it. Like the reference BLAS and Accelerate, it
# insists on leading dimensions that are large enough.
STRICT_DGEMM = """
import ctypes, pickle, sys, types
import numpy as np, scipy, statsmodels.api as sm
from numpy.lib.stride_tricks import as_strided

integer, calls = getattr(ctypes, sys.argv[1]), []
size, number = ctypes.POINTER(integer), ctypes.POINTER(ctypes.c_double)

def matrix(start, rows, columns, leading):
    assert leading[0] >= max(rows, 1)
    assert ctypes.addressof(leading.contents) % ctypes.alignment(integer) == 0
    return as_strided(np.ctypeslib.as_array(start, (1,)), (rows, columns), (8, 8 * leading[0]))

@ctypes.CFUNCTYPE(None, *[ctypes.c_char_p] * 2, *[size] * 3, number, *[number, size] * 2,
                  number, number, size)
def dgemm(turn_a, turn_b, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc):
    m, n, k = m[0], n[0], k[0]
    left = matrix(a, k, m, lda).T if turn_a == b"T" else matrix(a, m, k, lda)
    right = matrix(b, n, k, ldb).T if turn_b == b"T" else matrix(b, k, n, ldb)
    out = matrix(c, m, n, ldc)
    out[:] = alpha[0] * left @ right + beta[0] * out
    calls.append(m)

new_capsule = ctypes.pythonapi.PyCapsule_New
new_capsule.restype, new_capsule.argtypes = ctypes.py_object, [ctypes.c_void_p] * 3
stand_in = types.SimpleNamespace(function=new_capsule(dgemm, None, None))
scipy.LowLevelCallable.from_cython = lambda module, name: stand_in

import yatchew_sm as ys
y, design = pickle.load(sys.stdin.buffer)
result = ys.linear_specification_yatchew(sm.OLS(y, design).fit(), 1, True)
print(result.statistic, len(calls))
"""


@pytest.mark.slow
@pytest.mark.parametrize("integer", ["c_int32", "c_int64"])
def test_dgemm_with_integers_of_either_width(rng, integer):
    fit = ols(rng.normal(size=600), rng.random((600, 40)))
    done = subprocess.run(
        [sys.executable, "-c", STRICT_DGEMM, integer],
        input=pickle.dumps((fit.model.endog, fit.model.exog)),
        capture_output=True,
        timeout=300,
    )
    assert (done.returncode, done.stderr.decode()) == (0, "")
    statistic, calls = map(float, done.stdout.split())
    assert calls > 0
    assert_allclose(statistic, ys.linear_specification_yatchew(fit, 1, True).statistic, rtol=1e-10)


def test_a_blas_whose_threads_cannot_be_set(rng, monkeypatch):
    """threadpoolctl does not know Apple's Accelerate, and so finds no library there."""
    fit = ols(rng.normal(size=30_000), rng.random((30_000, 2)))
    expected = ys.linearity_scan(fit, cluster=False).pvalue
    nothing = ThreadpoolController().select(internal_api="no such library")
    assert len(nothing) == 0
    monkeypatch.setattr(threads, "_libraries", lambda: nothing)
    assert_allclose(ys.linearity_scan(fit, cluster=False, workers=2).pvalue, expected, rtol=1e-9)
