"""Takes a Lindblad equation. Gives single trajectories of a pure state, and their mean."""
