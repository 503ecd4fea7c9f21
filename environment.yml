# fe_swarm on the FEniCS project's own build of DOLFINx. `make` installs this into .venv.
# To make it yourself, run `conda env create -f environment.yml` in this folder.
name: fe-swarm
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - mpich  # or openmpi
  - libblas=*=*openblas  # the default BLAS makes `modes` twice as slow
  - h5py
  - joblib
  - matplotlib-base
  - meshio
  - numba
  - pandas
  - psutil
  - pydantic
  - scipy>=1.15
  - shapely
  - threadpoolctl
  - tomli-w
  - tqdm
  - trimesh
  - typer
  - pip
  - pip:  # it also brings Netgen and mmgpy, which conda-forge lacks
      - ./tools/own-dolfinx
      - --editable=.
