"""New rows, encoded as the fitted ones were."""
