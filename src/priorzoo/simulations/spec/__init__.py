"""What a campaign asks for: its keys, scenarios, estimators and samples."""
