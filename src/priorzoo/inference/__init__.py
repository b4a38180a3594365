"""The engines: slice sampler, PyMC samplers, quadrature and modes."""
