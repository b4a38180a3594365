"""What stands between the arms' comparison and a verdict: other readings, the randomisation, guardrails, the model."""
