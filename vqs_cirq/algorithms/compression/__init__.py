"""Circuit compression: the brickwork circuit of a given depth that is nearest to a target.

The target is a state, a deep circuit or an evolution on a chain of qubits. It is held as a matrix
product state, so the circuit's fidelity is known at any length of the chain.
"""
