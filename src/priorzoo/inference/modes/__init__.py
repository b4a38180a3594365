"""Point estimates by optimisation, the search for several modes, and the checks for modes that a result missed."""
