"""From randomisation units to a ratio of means and its covariance, and from those to the arms' posterior."""
