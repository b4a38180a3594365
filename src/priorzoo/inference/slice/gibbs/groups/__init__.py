"""What the moves of group terms share: their layout, their directions, and their arithmetic over levels.

A bundle is a set of terms whose effects are correlated within each level, or one independent term.
"""
