"""The true state beside a circuit, as a result holds it and as it is evolved again."""

import vqs_cirq as vqs
from tests.invariances.routes import CLOSED, TIME, Answer, last, problem, route


@route(vqs.measure, "of the true state", **CLOSED, held={"kind": "real", "is_held": True})
def _(view, kind, is_held=False):
    dynamics, true = problem(view, kind)
    if is_held:
        run = vqs.evolve_compressed(view.start, dynamics, depth=9, **view.times(TIME))
    else:
        run = vqs.evolve_adaptive(view.start, dynamics, **view.times(TIME))
    result = vqs.measure(run, view.observables, of="true")
    return Answer(last(result), true, 1e-3, curves=result)
