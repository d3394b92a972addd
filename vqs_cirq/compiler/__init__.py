"""The compiler: from a `Problem` and a device to a `Plan` of native circuits. It runs nothing.

1. `strategies`, or `network` for long Pauli rotations, chooses circuits that measure the terms.
2. `ir` holds those circuits as one-qubit factors and two-qubit interactions.
3. `layout` places and routes them on the device.
4. `synthesis` writes each interaction in the device's native gate.
5. `plan` schedules the gates, and binds any parameter values to them.
"""
