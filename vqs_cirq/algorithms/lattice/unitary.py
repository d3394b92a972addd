"""The task of `compress` for a Hamiltonian: a circuit V that maximises |Tr(U†V)|²/4ⁿ."""

from __future__ import annotations

import dataclasses
import itertools
import math

from vqs_cirq.algorithms.compression.compressing import show_last_stage, stage_step
from vqs_cirq.algorithms.lattice.compiling import LatticeCompiler
from vqs_cirq.algorithms.lattice.fitting import MOST_STEPS
from vqs_cirq.algorithms.lattice.workbench import Workbench
from vqs_cirq.backend.description import Description
from vqs_cirq.results.compression import Compression
from vqs_cirq.support.errors import AnsatzWarning, warn
from vqs_cirq.support.kernels import threads
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.tasks.task import Task


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class LatticeCompression(Task[Compression]):
    """The fit of exp(−iH·duration) on H's own graph."""

    compiler: LatticeCompiler
    duration: float

    def identity(self) -> Identity:
        arguments = {
            **self.compiler.settings,
            "target": self.compiler.lattice.fingerprint,
            "duration": self.duration,
        }
        return Identity(verb="compress", backend=Description(), arguments=arguments)

    def execute(self, context: Context) -> Compression:
        compiler = self.compiler
        bench = Workbench(context)
        # Most fits end long before this, and the bar then jumps to its end.
        total = math.ceil(MOST_STEPS * compiler.effort) * len(compiler.rungs)
        pieces = itertools.count(1)
        bench.on_piece = lambda: context.report(min(next(pieces), total - 1), total)
        context.report(0, total)

        with threads.single_blas:
            for stage, fit in enumerate(compiler.search(self.duration, bench)):
                if context.show(stage_step(stage, math.exp(-fit.forecast))):
                    break
            compiled = compiler.conclude(fit, bench)
        if not context.is_cut_short:
            show_last_stage(context, stage + 1, compiled.fidelity)
            for sentence in compiler.explain(compiled):
                warn(sentence, AnsatzWarning)
        context.report(total, total)
        return Compression(compiled.circuit, compiled.fidelity)
