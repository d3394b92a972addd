"""The exact backend at scale, from a cold start, and against this machine's limits."""

from __future__ import annotations

import functools
import os
import tempfile

import numpy as np
import threadpoolctl

import vqs_cirq as vqs
from benchmarks import workloads
from benchmarks.measure import in_new_process, table, timed, warm_seconds
from benchmarks.workloads import Workload
from vqs_cirq.simulators.exact.kernels import machine
from vqs_cirq.support.kernels import threads

_EVALUATE = "vqs.equation(*w, w.angles(), backend=b)\n"
_STEP = "vqs.evolve(*w, w.angles(), duration=0, dt=1, observables={'z': 'Z0'})\n"


def purified() -> Workload:
    """Six system and six environment qubits with 60 parameters, and a jump operator on each."""
    ansatz = vqs.hardware_efficient_ansatz(12, 4, axes="Y")
    jumps = [f"0.5 X{k} + 0.5j Y{k}" for k in range(6)]
    mixed = vqs.Ansatz(ansatz.circuit, environment=ansatz.qubits[6:])
    return Workload(mixed, vqs.Lindblad(vqs.ising(6), jumps))


def step_seconds(workload: Workload) -> float:
    """One evaluation with its observables and residual, from the length of two Euler runs."""
    options = {"dt": 1e-3, "method": "euler", "observables": {"z": "Z0"}}

    def run(steps: int) -> float:
        return timed(
            lambda: vqs.evolve(*workload, workload.angles(), duration=steps * 1e-3, **options)
        )[1]

    run(0)
    return (run(12) - run(2)) / 10


def sizes() -> None:
    """Time and memory of large problems."""
    rows = []
    for sites in (20, 100, 200):
        memory = in_new_process(f"w = workloads.ising({sites}, 2)\n{_STEP}")[1]
        rows.append(
            [
                f"ising({sites}, 2), with observables and residual",
                step_seconds(workloads.ising(sites, 2)),
                memory,
            ]
        )
    mixed = purified()
    code = f"from benchmarks.scale import purified\nw, b = purified(), None\n{_EVALUATE}"
    rows.append(
        [
            "6 + 6 qubits, 60 parameters",
            warm_seconds(lambda: vqs.equation(*mixed, mixed.angles())),
            in_new_process(code)[1],
        ]
    )
    code = f"w, b = workloads.ising(22, 2), vqs.Exact(2e9, 'state_vector')\nfound = {_EVALUATE}"
    code += "assert abs(found.matrix - vqs.equation(*w, w.angles()).matrix).max() < 1e-10"
    rows.append(
        ["ising(22, 2) by state vector, limited to 2 GB, from start", *in_new_process(code)]
    )
    table("Scale", ["workload", "seconds", "peak MB"], rows)


def growth() -> None:
    """The equation alone on longer chains, without the dense solve that a step adds."""
    rows = []
    for sites in (20, 100, 200):
        chain = workloads.ising(sites, 2)
        values = chain.angles()
        rows.append([sites, 1e3 * warm_seconds(functools.partial(vqs.equation, *chain, values))])
    table("One equation of ising(n, 2)", ["n", "ms"], rows)


def first_result() -> None:
    """From starting Python to the first equation."""
    code = f"w, b = workloads.ising(8, 3), None\n{_EVALUATE}"
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        cold, warm = (in_new_process(code, env=environment)[0] for _ in range(2))
    rows = [
        ["kernels not yet compiled", cold],
        ["kernels cached", warm],
        ["imports alone", in_new_process("")[0]],
    ]
    table("Time to the first result", ["case", "seconds"], rows)


def limits() -> None:
    """The kernels on one core, against BLAS's best arithmetic and an in-place NumPy pass."""
    rows = []
    with threadpoolctl.threadpool_limits(1):
        square, tangents = np.ones((2000, 2000)), np.ones((96, 2**13))
        peak = 2 * 2000**3 / warm_seconds(lambda: square @ square.copy()) / 1e9
        rate = 96**2 * 2**13 / warm_seconds(lambda: threads.products(tangents, tangents, 1)) / 1e9
        rows.append(["Gram product, GFLOP/s", rate, peak, 100 * rate / peak])
    for width in (16, 23):
        state = np.ones((1, 2 << width))
        steps = np.array([[machine.ROTATE, 1 << width - 1, 0, 0]] * 8)
        tables = steps, np.zeros((0, 4), int), np.zeros(0), np.ones(1), np.zeros(0, complex)
        code = np.array([[machine.ADVANCE, 0, 0, 8, 0, 0]])
        rate = (
            16
            * state.nbytes
            / warm_seconds(lambda c=code, s=state, t=tables: machine.execute(c, s, *t))
            / 1e9
        )
        peak = 2 * state.nbytes / warm_seconds(lambda s=state: np.negative(s, out=s)) / 1e9
        rows.append([f"one rotation on {width} qubits, GB/s", rate, peak, 100 * rate / peak])
    table("Against the machine's limits", ["kernel", "ours", "limit", "%"], rows)


if __name__ == "__main__":
    sizes()
    growth()
    first_result()
    limits()
