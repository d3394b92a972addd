"""The two-spinon continuum of the Heisenberg chain, from compressed circuits and a tensor network.

After a quarter turn of one spin in the ground state, ⟨Zⱼ(t)⟩ is the retarded Green's function. So
no ancilla is needed (arXiv 2603.15608). At 50 sites this takes 13 minutes on one core.
Usage: python two_spinons.py [FIGURE.png [SITES [DEPTH]]]
"""

import dataclasses
import sys

import cirq
import matplotlib.pyplot as plt
import numpy as np

import vqs_cirq as vqs

sites, depth = (int(sys.argv[k]) if len(sys.argv) > k else own for k, own in ((2, 50), (3, 45)))
hamiltonian, middle = vqs.heisenberg(sites, coupling=0.25), sites // 2 - 1
ground = vqs.ground_state(hamiltonian, depth=depth)
start = ground.circuit + cirq.Circuit(cirq.rz(np.pi / 2)(cirq.LineQubit(middle)))
observables = {f"z{k}": f"Z{k}" for k in range(sites)}
options = {"duration": 6, "dt": 0.6, "depth": depth, "observables": observables}
result = vqs.evolve_compressed(start, vqs.RealTime(hamiltonian), **options)
print(result)


def structure_factor(curves):
    """The change of ⟨Zⱼ(t)⟩ is the imaginary part of ⟨Zⱼ(t) Z(0)⟩, which has all of S at ω > 0."""
    imaginary = {name: 2j * (curve - curve[0]) for name, curve in curves.items()}
    own = dataclasses.replace(result, expectations=imaginary)
    found = own.spectrum(origin=middle, frequencies=np.linspace(0, 4, 81), window="none")
    # The open chain is dimerised. A turn of the other middle spin gives the mirror image in q.
    return dataclasses.replace(found, values=(found.values + found.values[::-1]) / 2)


spectra = {
    "compressed circuits": structure_factor(result.expectations),
    "tensor network": structure_factor(result.exact),
}
figure, panels = plt.subplots(1, 2, figsize=(9, 3.3), sharey=True, layout="constrained")
for axes, (title, spectrum) in zip(panels, spectra.items(), strict=True):
    q, top = spectrum.momenta, spectra["tensor network"].values.max()
    image = axes.pcolormesh(
        q, spectrum.frequencies, spectrum.values.T, vmin=0, vmax=top, cmap="magma"
    )
    # The edges of the continuum in an infinite chain.
    axes.plot(q, np.pi / 2 * abs(np.sin(q)), "w:", q, np.pi * abs(np.sin(q / 2)), "w:")
    axes.set(title=title, xlabel="q")
panels[0].set_ylabel("ω")
figure.colorbar(image, label="S(q, ω)")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "two_spinons.png", dpi=110)
