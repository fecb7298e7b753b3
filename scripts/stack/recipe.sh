# shellcheck shell=bash
# What the stack is made of. How it is built is in `build`. The hash of the other files in this folder
# names the stack's folder, so any edit to them costs every user a rebuild.
# Each step_* function runs with $venv (the stack) and $here (this folder) set.

# Every Python package is pinned there. PETSc, SLEPc and their bindings have the version that Firedrake pins.
export PIP_CONSTRAINT=$here/pins.txt

# pip's wheel cache ignores configure options, so it is bypassed for these.
compile() { pip install --verbose --no-cache-dir --no-build-isolation --no-deps "$@"; }

# It defines system_packages, programs, first_steps, hdf5 and use_mpi.
# shellcheck source=openmpi.sh
source "$here/$mpi.sh"

steps=(
  "${first_steps[@]}"
  "slepc:SLEPc"
  "petsc4py:petsc4py"
  "slepc4py:slepc4py"
  "h5py:h5py on PETSc's parallel HDF5"
  "firedrake:Firedrake"
  "libraries:pandas, seaborn and the other Python libraries"
)

# The bindings are huge generated C files that only forward calls: optimising
# them costs minutes and buys nothing.
glue="-O0 -g0"

step_tools() {
  pip install --upgrade pip
  CFLAGS=$glue pip install --upgrade setuptools wheel numpy cython mpi4py pkgconfig pybind11 patchelf
}

step_slepc() { compile slepc; }

step_petsc4py() { CFLAGS=$glue compile petsc4py; }

step_slepc4py() { CFLAGS=$glue compile slepc4py; }

step_h5py() { CFLAGS=$glue CC=mpicc HDF5_MPI=ON HDF5_DIR=$(hdf5) compile --no-binary h5py h5py; }

step_firedrake() {
  pip install petsctools firedrake-rtree libsupermesh rtree
  compile firedrake
  pip install "firedrake[check]"
}

# Kept here so that the environments which link to the stack stay light.
step_libraries() { pip install pandas seaborn jinja2 rich pydantic; }
