"""The routes of a correlation at a given depth."""

import vqs_cirq as vqs
from tests.invariances.routes import TIME, curve, route, sampler


@route(vqs.correlation, "", **{"compressed": {}, "sampled compressed": {"is_sampled": True}})
def _(view, is_sampled=False):
    system = view.system
    operator = system.probes[0] + 0.5j * system.probes[2]
    options = {"backend": sampler()} if is_sampled else {}
    result = vqs.correlation(
        view.start,
        vqs.RealTime(view.H),
        view.operator(operator),
        depth=9,
        **options | view.times(TIME),
    )
    return curve(result, system.means(system.evolved(TIME, operator @ system.density)))
