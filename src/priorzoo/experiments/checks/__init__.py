"""What stands between a contest and a verdict: the other readings, the randomisation, and the model."""
