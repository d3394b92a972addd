"""Takes a motion and a node of its path. Gives the next node, with an estimate of the error."""
