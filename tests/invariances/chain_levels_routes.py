"""The routes to several levels at a given depth."""

import vqs_cirq as vqs
from tests.invariances.routes import minimum, route, sampler


@route(vqs.lowest_states, "", **{"several compressed": {}, "sampled compressed": {"shots": 40_000}})
def _(view, shots=None):
    options = {"backend": sampler(shots)} if shots else {}
    found = vqs.lowest_states(view.H, 3, depth=9, observables=view.observables, **options)
    answers = [minimum(view, level, None) for level in found]
    energies, _, tolerances, *_ = zip(*answers, strict=True)
    return answers[-1]._replace(
        found=energies, true=view.levels[:3], tolerance=tolerances, curves=found
    )
