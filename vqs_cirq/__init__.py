"""vqs-cirq is a compiler and runtime for variational quantum simulation on Cirq.

Names are imported when they are first used, so that the command line starts quickly.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from vqs_cirq.version import VERSION

if TYPE_CHECKING:
    from vqs_cirq.backend.dry_run import DryRun as DryRun
    from vqs_cirq.backend.equation import Equation as Equation
    from vqs_cirq.backend.equation import Observation as Observation
    from vqs_cirq.backend.protocol import Backend as Backend
    from vqs_cirq.backend.protocol import Capabilities as Capabilities
    from vqs_cirq.backend.regularisers import Cutoff as Cutoff
    from vqs_cirq.backend.regularisers import Tikhonov as Tikhonov
    from vqs_cirq.compiler.compile import compile as compile
    from vqs_cirq.compiler.plan.plan import Plan as Plan
    from vqs_cirq.compiler.plan.plan import load_plan as load_plan
    from vqs_cirq.formats.circuits.files import load_circuit as load_circuit
    from vqs_cirq.formats.hamiltonians.files import load_operator as load_operator
    from vqs_cirq.formats.problem import ProblemFile as ProblemFile
    from vqs_cirq.formats.problem import load_problem as load_problem
    from vqs_cirq.hardware.calibration.calibration import Calibration as Calibration
    from vqs_cirq.hardware.calibration.calibration import load_calibration as load_calibration
    from vqs_cirq.hardware.device import Device as Device
    from vqs_cirq.hardware.loading import load_device as load_device
    from vqs_cirq.model.ansatz import Ansatz as Ansatz
    from vqs_cirq.model.builders import hamiltonian_ansatz as hamiltonian_ansatz
    from vqs_cirq.model.builders import hardware_efficient_ansatz as hardware_efficient_ansatz
    from vqs_cirq.model.builders import purified_ansatz as purified_ansatz
    from vqs_cirq.model.builders import thermal_ansatz as thermal_ansatz
    from vqs_cirq.model.dynamics import ImaginaryTime as ImaginaryTime
    from vqs_cirq.model.dynamics import Lindblad as Lindblad
    from vqs_cirq.model.dynamics import RealTime as RealTime
    from vqs_cirq.model.dynamics import Superoperator as Superoperator
    from vqs_cirq.model.fermionic import hubbard_ansatz as hubbard_ansatz
    from vqs_cirq.model.fermionic import uccsd_ansatz as uccsd_ansatz
    from vqs_cirq.model.operators.fermions import fermi_hubbard as fermi_hubbard
    from vqs_cirq.model.operators.spin_models import heisenberg as heisenberg
    from vqs_cirq.model.operators.spin_models import ising as ising
    from vqs_cirq.model.operators.sums import Operator as Operator
    from vqs_cirq.model.trial_state import TrialState as TrialState
    from vqs_cirq.scheduler.calibrate import calibrate as calibrate
    from vqs_cirq.scheduler.engine import engine_backend as engine_backend
    from vqs_cirq.scheduler.providers.offline import offline_sampler as offline_sampler
    from vqs_cirq.scheduler.providers.qiskit_sampler import qiskit_sampler as qiskit_sampler
    from vqs_cirq.scheduler.sampled import Sampled as Sampled
    from vqs_cirq.simulators.exact.backend import Exact as Exact
    from vqs_cirq.simulators.virtual.sampler import virtual_sampler as virtual_sampler
    from vqs_cirq.solve.adaptive import evolve_adaptive as evolve_adaptive
    from vqs_cirq.solve.compression.compress import Compression as Compression
    from vqs_cirq.solve.compression.compress import compress as compress
    from vqs_cirq.solve.compression.evolve import evolve_compressed as evolve_compressed
    from vqs_cirq.solve.correlation import correlation as correlation
    from vqs_cirq.solve.dry_run import dry_run as dry_run
    from vqs_cirq.solve.ensemble import EnsembleResult as EnsembleResult
    from vqs_cirq.solve.ensemble import evolve_ensemble as evolve_ensemble
    from vqs_cirq.solve.evolve import equation as equation
    from vqs_cirq.solve.evolve import evolve as evolve
    from vqs_cirq.solve.gibbs import GibbsState as GibbsState
    from vqs_cirq.solve.gibbs import gibbs_state as gibbs_state
    from vqs_cirq.solve.ground.ground_state import ground_state as ground_state
    from vqs_cirq.solve.ground.levels import lowest_states as lowest_states
    from vqs_cirq.solve.measure import measure as measure
    from vqs_cirq.solve.minima.minimum import Minimum as Minimum
    from vqs_cirq.solve.minima.minimum import minimize_energy as minimize_energy
    from vqs_cirq.solve.minima.subspace import SubspaceSpectrum as SubspaceSpectrum
    from vqs_cirq.solve.minima.subspace import subspace_spectrum as subspace_spectrum
    from vqs_cirq.solve.results.callback import Step as Step
    from vqs_cirq.solve.results.result import Result as Result
    from vqs_cirq.solve.results.result import load_result as load_result
    from vqs_cirq.solve.steady.steady_state import steady_state as steady_state
    from vqs_cirq.solve.trajectories import evolve_trajectories as evolve_trajectories
    from vqs_cirq.support.errors import AnsatzWarning as AnsatzWarning
    from vqs_cirq.support.errors import InputWarning as InputWarning
    from vqs_cirq.support.errors import JobsPending as JobsPending
    from vqs_cirq.support.errors import SamplerError as SamplerError
    from vqs_cirq.support.errors import VqsError as VqsError
    from vqs_cirq.symbolic.gates.derivative import (
        expand_channel_derivative as expand_channel_derivative,
    )
    from vqs_cirq.symbolic.gates.derivative import expand_derivative as expand_derivative
    from vqs_cirq.symbolic.generator import expand_generator as expand_generator

_NAMES = {
    "backend.dry_run": "DryRun",
    "backend.equation": "Equation Observation",
    "backend.protocol": "Backend Capabilities",
    "compiler.compile": "compile",
    "compiler.plan.plan": "Plan load_plan",
    "formats.circuits.files": "load_circuit",
    "formats.hamiltonians.files": "load_operator",
    "formats.problem": "ProblemFile load_problem",
    "hardware.calibration.calibration": "Calibration load_calibration",
    "hardware.device": "Device",
    "hardware.loading": "load_device",
    "model.ansatz": "Ansatz",
    "model.builders": "thermal_ansatz hamiltonian_ansatz hardware_efficient_ansatz purified_ansatz",
    "model.dynamics": "ImaginaryTime Lindblad RealTime Superoperator",
    "model.fermionic": "hubbard_ansatz uccsd_ansatz",
    "model.operators.fermions": "fermi_hubbard",
    "model.operators.spin_models": "heisenberg ising",
    "model.operators.sums": "Operator",
    "model.trial_state": "TrialState",
    "scheduler.calibrate": "calibrate",
    "scheduler.engine": "engine_backend",
    "scheduler.providers.offline": "offline_sampler",
    "scheduler.providers.qiskit_sampler": "qiskit_sampler",
    "scheduler.sampled": "Sampled",
    "simulators.exact.backend": "Exact",
    "simulators.virtual.sampler": "virtual_sampler",
    "solve.adaptive": "evolve_adaptive",
    "solve.compression.compress": "Compression compress",
    "solve.compression.evolve": "evolve_compressed",
    "solve.correlation": "correlation",
    "solve.ground.levels": "lowest_states",
    "solve.steady.steady_state": "steady_state",
    "solve.dry_run": "dry_run",
    "solve.ensemble": "EnsembleResult evolve_ensemble",
    "solve.evolve": "equation evolve",
    "solve.gibbs": "GibbsState gibbs_state",
    "solve.ground.ground_state": "ground_state",
    "solve.measure": "measure",
    "solve.minima.minimum": "Minimum minimize_energy",
    "solve.minima.subspace": "SubspaceSpectrum subspace_spectrum",
    "solve.results.result": "Result load_result",
    "backend.regularisers": "Cutoff Tikhonov",
    "solve.results.callback": "Step",
    "solve.trajectories": "evolve_trajectories",
    "support.errors": "AnsatzWarning InputWarning JobsPending SamplerError VqsError",
    "symbolic.gates.derivative": "expand_channel_derivative expand_derivative",
    "symbolic.generator": "expand_generator",
}
_MODULE_OF = {name: module for module, names in _NAMES.items() for name in names.split()}

__version__ = VERSION
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'vqs_cirq' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"vqs_cirq.{_MODULE_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
