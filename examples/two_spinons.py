"""The two-spinon continuum of the Heisenberg chain, from compressed circuits and a tensor network.

S(q, ω) is the transform of ⟨Zⱼ(t) Z(0)⟩ in the ground state, which a neutron experiment measures.
At 50 sites this takes about six minutes on one core.
Usage: python two_spinons.py [FIGURE.png [SITES [DEPTH]]]
"""

import dataclasses
import sys

import numpy as np

import vqs_cirq as vqs

path = sys.argv[1] if len(sys.argv) > 1 else "two_spinons.png"
sites = int(sys.argv[2]) if len(sys.argv) > 2 else 50
depth = int(sys.argv[3]) if len(sys.argv) > 3 else 31

hamiltonian = vqs.heisenberg(sites, coupling=0.25)
result = vqs.correlation(
    vqs.ground_state(hamiltonian, depth=depth),
    vqs.RealTime(hamiltonian),
    f"Z{sites // 2 - 1}",
    observables={f"z{k}": f"Z{k}" for k in range(sites)},
    duration=6,
    dt=0.6,
    depth=depth,
    bond=48,
    tolerance=1e-3,
    effort=0.2,
)
print(result)

# The open chain is dimerised. The other middle spin would give the mirror image in q.
spectrum = result.spectrum(frequencies=np.linspace(0, 4, 81), window="none").symmetrised()
figure = spectrum.plot()
q = spectrum.momenta
for axes in figure.axes[:2]:
    axes.collections[0].set_clim(0, spectrum.exact.max())
    # The edges of the continuum in an infinite chain.
    axes.plot(q, np.pi / 2 * abs(np.sin(q)), "w:", q, np.pi * abs(np.sin(q / 2)), "w:")
figure.savefig(path, dpi=110)

# Shallow circuits have some Néel order, which lifts their peak at q = π beyond the colour scale.
spectra = {"circuits": spectrum, "exact": dataclasses.replace(spectrum, values=spectrum.exact)}
for name, shown in spectra.items():
    print(f"The highest peak ({name}): {shown.values.max():.3g}")
