"""The pair loop's time for each pair, beside plain NumPy, and proof that it is vectorised.

python benchmarks/kernel.py [FAMILY ...]
"""

import ctypes
import re
import sys
import time
import timeit
from pathlib import Path

import llvmlite.binding
import numba
import numpy as np

import daskextremes as dx
from daskextremes.compiled.intrinsics import FAMILY_SIGNATURE
from daskextremes.compiled.jit import OPTIONS
from daskextremes.dependence import terms
from daskextremes.dependence.families import FAMILIES, dependence_named

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests import samples
from tests.likelihood import blocks

CASES = {"neither": terms.NEITHER, "one": terms.FIRST, "both": terms.BOTH}
PAIRS = 128
SHARE_LOOPS = "schlather", "smith"  # with the extremal-t, and with Brown-Resnick


def best(function, number: int) -> float:
    return min(timeit.repeat(function, number=number, repeat=40, timer=time.process_time)) / number


def pair_loops(name: str) -> None:
    """Each gives a pair's value, gradient and Hessian, so is at least the gradient's work."""
    family, start = dependence_named(name).family, time.process_time()
    compiled = numba.cfunc(FAMILY_SIGNATURE, **OPTIONS)(family.evaluate)
    seconds = time.process_time() - start
    vector = re.findall(r"fdiv [\w ]*<(\d+) x double>", compiled.inspect_llvm())
    print(
        f"{name}: compiled in {seconds:.1f} s; "
        f"{len(vector)} divisions on vectors of {'/'.join(set(vector))} doubles"
    )
    work, rng = np.ones(terms.TERMS_SIZE + 8), np.random.default_rng(0)
    work = work[-work.ctypes.data % 64 // 8 :]
    for t, e in [(terms.T1, terms.E1), (terms.T2, terms.E2)]:
        work[t : t + PAIRS] = rng.gumbel(size=PAIRS)
        work[e : e + PAIRS] = np.exp(-work[t : t + PAIRS])
    constants = np.append(family.constants(np.array(family.start)), 0.0)
    buffer, fixed = (x.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for x in (work, constants))
    call = compiled.ctypes
    for label, case in CASES.items():
        full, empty = (best(lambda n=n, c=case: call(buffer, n, c, fixed), 200) for n in (PAIRS, 0))
        print(f"  {label:8} above the threshold {(full - empty) / PAIRS * 1e9:5.1f} ns a pair")


def whole_pass(name: str) -> None:
    """A block of the paper's Setting I, with gathering, sums and the design."""
    sites = samples.grid(5)
    values = np.log(dx.simulate(sites, 1000, alpha=0.8, phi=10, seed=1)["value"].values)
    thresholds = np.quantile(values, 0.8, axis=0)
    data = values, thresholds, sites.to_numpy(), np.zeros(1000), name
    block, theta = blocks.build(*data), blocks.theta_of(name, -0.4, 2.3, 0, 0, 0, 0, 0, 0.05)
    censored = (values <= thresholds).sum(axis=1)
    evaluated = 300 + (300 - censored * (censored - 1) / 2).sum()
    block.hessian(theta)
    ours = best(lambda: block.hessian(theta), 3)
    plain = min(timeit.repeat(lambda: blocks.plain_terms(theta, *data), number=1, repeat=3))
    print(
        f"  a whole pass: {ours * 1e3:.2f} ms, {ours / evaluated * 1e9:.1f} ns an evaluated pair, "
        f"{ours / 300_000 * 1e9:.1f} ns a pair; plain NumPy, value only: {plain * 1e3:.0f} ms"
    )


if __name__ == "__main__":
    print(llvmlite.binding.get_host_cpu_name())
    for name in sys.argv[1:] or [name for name in FAMILIES if name not in SHARE_LOOPS]:
        pair_loops(name)
        whole_pass(name)
