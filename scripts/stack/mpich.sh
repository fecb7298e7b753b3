# shellcheck shell=bash
# MPICH, and PETSc built on it, from conda-forge: Debian builds hypre and MUMPS for Open MPI only.

system_packages=(build-essential pkg-config git)
programs=(micromamba gcc g++ make git)
first_steps=("tools:build tools and mpi4py")

use_mpi() {
  export PATH=$venv/mpi:$PATH PETSC_DIR=$venv/conda HDF5_DIR=$venv/conda
  export PIP_NO_BINARY=mpi4py PIP_NO_CACHE_DIR=1  # mpi4py's wheel would load the system's MPI.
}

hdf5() { echo "$venv/conda"; }

# The Python comes from there too, or it would load the system's older libraries first.
step_venv() {
  local prefix=$venv/conda name
  rm -rf "$prefix"
  micromamba create --yes --always-copy --prefix "$prefix" --override-channels --channel conda-forge \
    "$(grep '^petsc==' "$here/pins.txt" | tr -s =)=real*" python=3.11 mpich=5.0.1 hypre=3.2.0 mumps-mpi=5.8.2 \
    libptscotch=7.0.11 libcholmod=5.3.1 libopenblas=0.3.34 hdf5=2.2.0
  # `run` puts this folder on the PATH. It has none of the prefix's other programs, and uses the system's compilers.
  mkdir -p "$venv/mpi"
  for name in mpicc mpicxx mpiexec mpirun; do
    printf '#!/bin/sh\nMPICH_CC=gcc MPICH_CXX=g++ exec %s "$@"\n' "$prefix/bin/$name" >"$venv/mpi/$name"
    chmod +x "$venv/mpi/$name"
  done
  sed -i -E -e "s#= (mpicc|mpicxx)\$#= $venv/mpi/\1#" -e 's#= [[:alnum:]_]+-conda-linux-gnu-#= #' \
    "$prefix/lib/petsc/conf/petscvariables"
  # Or SLEPc would build Fortran bindings, which only conda-forge's own compiler can.
  sed -i /PETSC_USE_FORTRAN_BINDINGS/d "$prefix/include/petscconf.h"
  "$prefix/bin/python" -m venv "$venv"
}
