"""Limits on input, so that an absurd one is refused before it fills the memory or never ends.

Each is a judgement: it stands well above real use, and low enough for a quick refusal.
"""

# Bytes of a file that is read whole. An FCIDUMP has no limit, since it is read a stretch at a time.
FILE_BYTES = 1_000_000_000
# Characters of an arithmetic expression, and nodes of its tree.
EXPRESSION_CHARACTERS = 2_000
# Levels of brackets, tables or definitions inside each other.
NESTING = 32
# Size of a constant exponent.
EXPONENT = 1_000
# Repetitions of a layer or a loop.
REPETITIONS = 10_000
# Gates that loops and powers may unroll to, beyond those that a file spells out.
GATES = 200_000
# Terms that powers and products may expand to, beyond those that a file spells out.
TERMS = 200_000
# Qubits of an operator, a circuit or a device.
QUBITS = 10_000
# Time steps of one run, and trajectories of one average.
STEPS = 1_000_000
# Energy levels that one call may ask for.
LEVELS = 1_000
# Spatial orbitals of a molecule's integrals.
ORBITALS = 2_000
# Spatial orbitals of an active space. The Hamiltonian of so many has some two million terms.
ACTIVE_ORBITALS = 32
