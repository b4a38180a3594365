"""The Gibbs sampler, for learned scales, for group terms, and for posteriors that are far from elliptical."""
