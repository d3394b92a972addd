"""What the user states: ansatz, operators, dynamics and ansatz builders."""
