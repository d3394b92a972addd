"""Takes what the user states, in any form. Gives a checked ansatz, operators and dynamics."""
