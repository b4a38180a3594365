"""A fit's draws: from the posterior and the prior, and as PyMC and ArviZ take them."""
