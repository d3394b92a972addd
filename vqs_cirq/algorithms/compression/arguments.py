"""The arguments of a verb that has a variational route, and at a given `depth` a compressed one."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from vqs_cirq.algorithms.growth.prices import device_of
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.backend.regularisers import Tikhonov
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.simulators.default import checked_backend
from vqs_cirq.support.defaults import DefaultFloat, DefaultInt, warn_of_unused

# The defaults of `bond` and `effort`, as `evolve_compressed` has them.
BOND = DefaultInt(128)
EFFORT = DefaultFloat(1.0)
# The reason that a warning gives for an argument which only the variational route can use.
AT_A_DEPTH = "at a given depth, where circuits are fitted to the true state"
# The options of McLachlan's equation and its integrator, which a fit does without.
_VARIATIONAL = ("method", "principle", "solver", "metric", "residuals", "keep_angles", "hand_over")


def options_at_a_depth(keywords: Mapping[str, Any]) -> Options:
    """Return the options that a compression can use, and warn of the others."""
    options = Options(**{name: keywords[name] for name in keywords.keys() - set(_VARIATIONAL)})
    defaults = {field.name: field.default for field in dataclasses.fields(Options)}
    for name in _VARIATIONAL:
        is_default_solver = name == "solver" and keywords.get(name) == Tikhonov()
        if keywords.get(name, defaults[name]) != defaults[name] and not is_default_solver:
            warn_of_unused(AT_A_DEPTH, **{name: keywords[name]})
    backend = options.chosen_backend
    if not backend.capabilities.shot_noise and backend != checked_backend(None):
        warn_of_unused(f"{AT_A_DEPTH}, unless it is a sampler", backend=backend)
    return options


def fit_settings(
    options: Options,
    *,
    depth: int,
    device: DeviceLike | None,
    bond: int,
    effort: float,
    default_tolerance: float = 1e-5,
) -> dict[str, Any]:
    """Return the keywords of `Compressor.of`. The device is by default the sampler's."""
    return {
        "depth": depth,
        "device": device_of(device, options.chosen_backend),
        "bond": bond,
        "effort": effort,
        "tolerance": default_tolerance if options.tolerance is None else options.tolerance,
    }
