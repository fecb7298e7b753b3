# The compiled libraries under normalbench, for people who manage their own environments:
#
#   micromamba create --file environment.yml && micromamba activate normalbench && pip install .
#
# That is enough for matrices. docs/install.md says how to add Firedrake. `./run` installs these same packages.
name: normalbench
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - openmpi=5.0.11
  - mpi4py=4.1.2
  - numpy=2.4.6
  - petsc=3.26.0=real_*
  - petsc4py=3.26.0
  - slepc=3.26.0=real_*
  - slepc4py=3.26.0
  - hypre=3.2.0
  - mumps-mpi=5.8.2
  - superlu_dist=9.2.1
  - libcholmod=5.3.1
  - libumfpack=6.3.5
  - metis=5.1.0
  - libptscotch=7.0.11
  - libopenblas=0.3.34
  - hdf5=2.2.0
  # Only Firedrake needs the packages below. The Fortran compiler must be able to read MPI's modules.
  - gcc=15
  - gxx=15
  - gfortran=15
# Firedrake recognises its compilers only under these names.
variables:
  OMPI_CC: gcc
  OMPI_CXX: g++
  OMPI_FC: gfortran
