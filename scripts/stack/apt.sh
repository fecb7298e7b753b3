# shellcheck shell=bash
# The recipe for a machine with no conda package manager.
# Open MPI and the solver libraries from apt, and PETSc compiled against whichever versions it offers.

system_packages=(
  build-essential gfortran pkg-config git openmpi-bin libopenmpi-dev libopenblas-dev
  libhypre-dev libmumps-dev libscalapack-openmpi-dev libptscotch-dev
  libhdf5-openmpi-dev libsuitesparse-dev zlib1g-dev
)
programs=(apt-get gcc g++ gfortran make)
solver_steps=(
  "venv:a virtual environment"
  "tools:build tools and mpi4py"
  "petsc:PETSc with hypre, MUMPS and CHOLMOD (the longest step)"
  "${binding_steps[@]}"
)
firedrake_steps=()
duration=([solvers]="10 to 20 minutes" [firedrake]="about 3 minutes")

use_mpi() { :; }

compile() { compile_with_pip "$@"; }

step_venv() { "$(PATH=${PATH#*:} type -P python3)" -m venv "$stack"; }  # Not a half-made one of its own.

step_tools() {
  pip install --upgrade pip
  CFLAGS=$glue pip install --upgrade setuptools wheel numpy cython mpi4py pkgconfig pybind11 patchelf
}

hdf5() { echo "/usr/lib/$(gcc -print-multiarch)/hdf5/openmpi"; }

# Prints hypre-compat.h without the stand-ins for names that the hypre in folder $1 has.
hypre_compat() {
  local line name pattern='^(#define|typedef void) ([[:alnum:]_]+)'
  while IFS= read -r line; do
    [[ $line =~ $pattern ]] && name=${BASH_REMATCH[2]} || name=
    [[ -n $name ]] && grep -qw "$name" "$1"/HYPRE*.h "$1"/_hypre_{utilities,parcsr_ls}.h || echo "$line"
  done <"$here/hypre-compat.h"
}

# Prints the linker's flag for each of these libraries that apt has installed.
libraries() {
  local name found=()
  for name; do [[ $(gcc -print-file-name="lib$name.so") == /* ]] && found+=("-l$name"); done
  (IFS=,; echo "[${found[*]}]")
}

step_petsc() {
  mkdir -p "$stack/include/hypre-compat"
  hypre_compat /usr/include/hypre >"$stack/include/hypre-compat/HYPRE_utilities.h"
  PETSC_CONFIGURE_OPTIONS="
    --with-fortran-bindings=0 --with-x=0 --with-make-np=$(nproc) --with-make-load=1000
    --COPTFLAGS=-O3 --CXXOPTFLAGS=-O3 --FOPTFLAGS=-O3
    --with-blaslapack-lib=-lopenblas --with-zlib=1 --with-scalapack-lib=-lscalapack-openmpi
    --with-hypre-include=[$stack/include/hypre-compat,/usr/include/hypre] --with-hypre-lib=-lHYPRE
    --with-mumps-include=/usr/include
    --with-mumps-lib=$(libraries dmumps zmumps smumps cmumps mumps_common pord)
    --with-ptscotch-include=/usr/include/scotch
    --with-ptscotch-lib=$(libraries ptesmumps ptscotch ptscotcherr scotch)
    --with-suitesparse-include=/usr/include/suitesparse
    --with-suitesparse-lib=$(libraries spqr umfpack amd cholmod klu suitesparseconfig)
    --with-hdf5-include=$(hdf5)/include --with-hdf5-lib=[-L$(hdf5),-lhdf5_hl,-lhdf5]
  " compile petsc
}
