"""Simulation campaigns: spec, data generation, runner, store and performance measures."""
