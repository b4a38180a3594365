"""A treatment's arms, and the average prediction under each."""
