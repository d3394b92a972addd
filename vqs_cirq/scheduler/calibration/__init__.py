"""Takes a sampler and a plan. Gives a `Calibration` of the qubits and couplers that it uses."""
