# shellcheck shell=bash
# What the stack is made of. How it is installed is in `build`.
# Each step_* function runs with $stack (the stack's folder) and $here (this folder) set.

# Every Python package is pinned there. PETSc, SLEPc and their bindings have the version that Firedrake pins.
export PIP_CONSTRAINT=$here/pins.txt
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1

pip() { "$stack/bin/python" -m pip "$@"; }

# pip would compile the bytecode on one core, and that of the packages' own tests too.
pip_install() {
  pip install --no-compile "$@"
  "$stack/bin/python" -m compileall -qq -j 0 -x '/tests?/' "$stack/lib" || true  # Some data files look like Python.
}

# pip's wheel cache ignores configure options and the choice of MPI, so it is bypassed for these.
compile_with_pip() {
  DIST_EXTRA_CONFIG=$here/setuptools.cfg pip install --verbose --no-cache-dir --no-build-isolation --no-deps "$@"
}

binding_steps=("slepc:SLEPc" "petsc4py:petsc4py" "slepc4py:slepc4py")

# It defines system_packages, programs, the first steps of both parts, duration, use_mpi, hdf5 and compile.
# shellcheck source=conda.sh
source "$here/$recipe.sh"

solver_steps+=("libraries:SciPy, pandas, seaborn and the other Python libraries")
firedrake_steps+=("firedrake:Firedrake and h5py (the longest step)")

# The bindings are huge generated C files that only forward calls: optimising
# them costs minutes and buys nothing.
glue="-O0 -g0"

step_slepc() { compile slepc; }

step_petsc4py() { CFLAGS=$glue compile petsc4py; }

step_slepc4py() { CFLAGS=$glue compile slepc4py; }

# They are kept here so that the environments which link to the stack stay light. This h5py is serial, and
# reads MATLAB's files until Firedrake's replaces it.
step_libraries() {
  pip_install scipy pandas seaborn jinja2 rich pydantic optuna tomli-w petsctools h5py
}

step_firedrake() {
  pip install scikit-build-core cmake ninja rtree firedrake-rtree
  # Each of the two spends much of its time on one core, so they are compiled side by side.
  CFLAGS=$glue CC=mpicc HDF5_MPI=ON HDF5_DIR=$(hdf5) compile --force-reinstall --no-binary h5py h5py &
  local h5py=$!
  trap wait EXIT
  CC=mpicc CXX=mpicxx FC=mpifort compile libsupermesh
  CFLAGS="-O2 -g0 -w" CXXFLAGS="-O2 -g0 -w" HDF5_DIR=$(hdf5) compile firedrake
  wait "$h5py"
  pip_install "firedrake[check]"
}
