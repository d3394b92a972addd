"""The circuits for a chain's levels, once DMRG has found their states."""
