"""The method `slice`: elliptical slice sampling here, and HMC within Gibbs in `gibbs/`."""
