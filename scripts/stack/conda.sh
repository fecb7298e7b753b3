# shellcheck shell=bash
# Python, MPI, PETSc, SLEPc and the compilers of environment.yml, ready built from conda-forge.

system_packages=()
programs=()
solver_steps=("conda:MPI, PETSc and SLEPc from conda-forge")
firedrake_steps=("compilers:compilers from conda-forge" "tools:build tools")
duration=([solvers]="about a minute" [firedrake]="about 3 minutes")
if [[ $mpi == mpich ]]; then
  # With MPICH, only PETSc is taken ready built.
  solver_steps=("conda:MPICH and PETSc from conda-forge" "${firedrake_steps[@]}" mpi4py:mpi4py "${binding_steps[@]}")
  firedrake_steps=()
  duration[solvers]="about 5 minutes"
fi
prefix=$stack/conda

use_mpi() { export PATH=$stack/mpi:$PATH:$stack/compilers/bin PETSC_DIR=$prefix; }

hdf5() { echo "$prefix"; }

# Prints the packages of environment.yml that the solvers need, or else the compilers.
packages() {
  local lines='/^dependencies:/,/# Only Firedrake/' changes=
  [[ $1 == solvers ]] || lines='/# Only Firedrake/,$'
  [[ $mpi == openmpi ]] || changes='s/openmpi=.*/mpich=5.0.1/; /slepc\|4py/d;'
  sed -n "$changes ${lines}s/^  - //p" "$here/../../environment.yml"
}

# A package manager cannot finish a folder that it left half made, but it keeps what it has downloaded.
create() {
  local wanted
  [[ -n $manager ]] || { echo "no package manager"; return 1; }
  mapfile -t wanted < <(packages "$2")
  rm -rf "$1"
  "$manager" create --yes --prefix "$1" --override-channels --channel conda-forge "${wanted[@]}"
}

# `run` puts the folder mpi on the PATH. It has none of the prefix's other programs.
write_wrappers() {
  local name settings="PATH=$stack/compilers/bin:\$PATH" variable
  for variable in CC=gcc CXX=g++ FC=gfortran; do settings+=" OMPI_$variable MPICH_$variable"; done
  mkdir -p "$stack/mpi"
  for name in mpicc mpicxx mpifort; do
    printf '#!/bin/sh\n%s exec %s "$@"\n' "$settings" "$prefix/bin/$name" >"$stack/mpi/$name"
  done
  for name in mpiexec mpirun "mpiexec.$mpi"; do
    printf '#!/bin/sh\nexec %s "$@"\n' "$prefix/bin/${name%.*}" >"$stack/mpi/$name"
  done
  chmod +x "$stack"/mpi/*
}

step_conda() {
  create "$prefix" solvers
  write_wrappers
  sed -i -E "s#= (mpicc|mpicxx|mpifort)\$#= $stack/mpi/\1#" "$prefix/lib/petsc/conf/petscvariables"
  # What pip installs goes into a virtual environment on top, so that it never changes a file of conda's.
  "$prefix/bin/python" -m venv --without-pip "$stack"
  local own=("$stack"/lib/python3.*/site-packages)
  echo "$prefix/${own[0]#"$stack"/}" >"${own[0]}/conda.pth"
}

step_compilers() { create "$stack/compilers" compilers; }

step_tools() { pip install setuptools wheel cython pkgconfig pybind11 patchelf; }

compile() { PATH=$stack/mpi:$stack/bin:$stack/compilers/bin:$PATH compile_with_pip "$@"; }

# Its wheel would load the system's MPI.
step_mpi4py() { CFLAGS=$glue compile --no-binary mpi4py mpi4py; }
