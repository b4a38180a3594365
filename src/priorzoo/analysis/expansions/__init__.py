"""Answers for many rows without a value for every row and draw. Each row is expanded in its linear predictor."""
