"""From units to an estimate and its covariance, and from those and a prior to the arms' posterior."""
