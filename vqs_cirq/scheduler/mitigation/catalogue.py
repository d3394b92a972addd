"""The mitigations that a user can ask for, and the set that "auto" stands for."""

from __future__ import annotations

from collections.abc import Iterable

from vqs_cirq.support.checks import choice

MITIGATIONS = ("readout", "twirling", "rescaling", "zne", "decoupling")
_SYNONYMS = {
    "readout_correction": "readout",
    "twirl": "twirling",
    "pauli_twirling": "twirling",
    "rescale": "rescaling",
    "zero_noise_extrapolation": "zne",
    "dd": "decoupling",
    "dynamical_decoupling": "decoupling",
}


def automatic(gate: str) -> frozenset[str]:
    """The set that measures best on this native gate; docs/benchmarks.md has the comparison.

    Only CZ can be twirled fully. The other gates keep a coherent error, which extrapolation cuts.
    """
    return frozenset({"readout", "twirling", "rescaling", *(() if gate == "cz" else ("zne",))})


def mitigation_set(names: str | Iterable[str] | None) -> frozenset[str] | None:
    """The checked names, or nothing for `"auto"`."""
    listed = [names] if isinstance(names, str) else list(names or ())
    if [str(name).lower() for name in listed] in (["auto"], ["none"]):
        return None if listed[0].lower() == "auto" else frozenset()
    return frozenset(
        choice("mitigation", _SYNONYMS.get(str(n).strip().lower(), n), MITIGATIONS) for n in listed
    )
