"""The sampler's moves for learned scales, for groups, and for posteriors that are far from an ellipse."""
