"""What the verbs return, with its tables, plots and files."""

# Most results hold a circuit, and this import makes circuits storable for all of them.
from vqs_cirq.results import stored_circuits as stored_circuits
