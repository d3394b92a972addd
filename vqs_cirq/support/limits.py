"""These limits on input stand well above real use, and give a quick refusal."""

# An FCIDUMP has no limit, since it is read a stretch at a time.
FILE_BYTES = 1_000_000_000
EXPRESSION_CHARACTERS = 2_000
NESTING = 32
EXPONENT = 1_000
REPETITIONS = 10_000
# What loops, powers and products may unroll to, beyond the gates and terms that a file spells out.
GATES = 200_000
TERMS = 200_000
QUBITS = 10_000
STEPS = 1_000_000
LEVELS = 1_000
ORBITALS = 2_000
# The Hamiltonian of so many has some two million terms.
ACTIVE_ORBITALS = 32
