"""The keys of a spec, their values and their sweeps."""
