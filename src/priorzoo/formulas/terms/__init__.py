"""From a formula's terms and a table to the design matrix and the group terms."""
