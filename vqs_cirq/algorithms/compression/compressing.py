"""Approximate compilation: the shallow circuit C that maximises |⟨target|C|0⟩|².

For a whole unitary U the fidelity is |Tr(U†C)|²/4ⁿ (Le, Sun and Mendl, arXiv 2501.08872). A deep
circuit is followed in stages, so that each fit starts near its answer.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from vqs_cirq.algorithms.compression import costs
from vqs_cirq.algorithms.compression.compressor import Compressor, Stage
from vqs_cirq.algorithms.compression.given import is_on_a_path, is_on_neighbours
from vqs_cirq.algorithms.compression.report import target_of
from vqs_cirq.backend.description import Description
from vqs_cirq.model.tapering import copy_taper_tag
from vqs_cirq.results.compression import Compression
from vqs_cirq.support.errors import AnsatzWarning, warn
from vqs_cirq.support.kernels import threads
from vqs_cirq.tasks.callback import Step
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.tasks.task import Task

# The cost of one compression, with its stages and added layers, in whole fits. A judgement, which
# decides only whether a long job is warned of.
_FITS = 5


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class CircuitCompression(Task[Compression]):
    """The task of `compress`."""

    compressor: Compressor

    def identity(self) -> Identity:
        arguments = {
            **self.compressor.settings,
            "target": self.compressor.source.fingerprint,
            "unitary": self.compressor.is_operator,
        }
        return Identity(verb="compress", backend=Description(), arguments=arguments)

    def execute(self, context: Context) -> Compression:
        with threads.single_blas:
            compression = self._rewrite_source(context) or self._fit(context)
        circuit = copy_taper_tag(compression.circuit, self.compressor.source.circuit)
        return Compression(circuit, compression.fidelity).with_target(target_of(self.compressor))

    def _rewrite_source(self, context: Context) -> Compression | None:
        """Return the source's circuit in native gates, if it can run as it is."""
        compressor = self.compressor
        circuit = compressor.native_source
        if circuit is None:
            return None
        if not is_on_neighbours(circuit, compressor.source.qubits, compressor.chip):
            return None
        if compressor.charge:
            compressor.check_charge(compressor.source_state)
        context.report(1, 1)
        show_last_stage(context, number=0, fidelity=1.0)
        return Compression(circuit, 1.0)

    def _fit(self, context: Context) -> Compression:
        compressor = self.compressor
        sites = len(compressor.source.qubits)
        seconds = costs.fit_seconds(sites, compressor.fitter.effort, _FITS)
        costs.warn_if_long(seconds, "Lower effort, or take fewer qubits.")
        for stage in compressor.fit_stages(context.checkpoint, context.report):
            if context.is_watched and not stage.is_last:
                so_far = compressor.rated(stage.bricks, compressor.source_state)
                if context.show(stage_step(stage.number, so_far.fidelity)):
                    return Compression(so_far.circuit, so_far.fidelity)
        compression = self._conclude(stage)
        show_last_stage(context, stage.number, compression.fidelity)
        return compression

    def _conclude(self, stage: Stage) -> Compression:
        """Return the best circuit after the last stage, and warn if its fidelity is low."""
        compressor = self.compressor
        best = compressor.choose_circuit(stage.bricks, stage.target)
        rewritten = compressor.native_source
        falls_short = best.fidelity < 1 - compressor.fitter.tolerance
        if falls_short and rewritten is not None and is_on_a_path(rewritten, compressor.chip):
            return Compression(rewritten, 1.0)
        if compressor.is_low(best.fidelity):
            warn(compressor.explain_fidelity(best.fidelity, best.fit, best.circuit), AnsatzWarning)
        return Compression(best.circuit, best.fidelity)


def show_last_stage(context: Context, number: int, fidelity: float) -> None:
    """Show the callback the finished circuit."""
    context.show(stage_step(number, fidelity))
    # A callback that stops the work now has left nothing undone.
    context.is_cut_short = False


def stage_step(number: int, fidelity: float) -> Step:
    """Return a stage of a compression as a callback sees it."""
    return Step(
        time=float(number),
        parameters=np.zeros(0),
        parameter_names=(),
        expectations={},
        measurement_errors={},
        residual=1 - fidelity,
    )
