"""The compiled slice sampler."""
