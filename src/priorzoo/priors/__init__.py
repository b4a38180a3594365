"""The priors, one family a file."""
