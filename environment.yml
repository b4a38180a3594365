# conda env create -f environment.yml
name: priorzoo
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - arviz>=1.3
  - arviz-plots>=1.3.2
  - arviz-stats>=1.3.3
  - filelock>=3.15.1
  - formulaic>=1.2
  - h5netcdf>=1.6
  - h5py>=3.12.1
  - jinja2>=3.1
  - llvmlite>=0.45
  - matplotlib>=3.9
  - numba>=0.62
  - numpy>=2.0
  - pandas>=2.2.2
  - platformdirs>=4.0
  - psutil>=5.9.4
  - pyarrow>=17
  - pydantic>=2.10
  - pymc>=6.0
  - pyreadstat>=1.3.3
  - python-calamine>=0.4
  - rich>=13.7.1
  - scipy>=1.15
  - statsmodels>=0.14.4
  - threadpoolctl>=3.5
  - typer>=0.16
  - xarray>=2025.9.1
  - pip
  - pip:
      # This adds nutpie where it has wheels. conda has no markers to say where that is.
      - --editable .
