"""Takes a velocity field and θ at one output time. Gives θ at the next."""
