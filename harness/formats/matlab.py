"""MATLAB's .mat files, from version 4 to 7.3, and SuiteSparse's `Problem` struct in them.

They are read in a child process. Version 7.3 is HDF5, and importing Firedrake's h5py would initialise MPI
in the supervisor. SciPy's reader of the others can crash on a damaged file.
"""

import io
import os
import pickle
import re
import subprocess
import sys
from typing import Any

import numpy as np
import scipy.io
from scipy.sparse import csc_array

from harness.base.errors import InputError
from harness.formats.base import Contents, MatrixFile
from harness.formats.numpy_files import choose_system

# Version 4 has no mark. It begins with a type code, two sizes, a flag for complex, and a name.
_VERSION_4 = re.compile(rb"[\0\2]\0\0\0.{8}[\0\1]\0\0\0[\2-\x40]\0\0\0[A-Za-z]\w*\0", re.DOTALL)


def _from_hdf5(node: Any) -> Any:
    def values(dataset: Any) -> np.ndarray:
        return np.asarray(dataset["real"] + 1j * dataset["imag"] if dataset.dtype.names else dataset[()])

    if "MATLAB_sparse" in node.attrs:
        starts = node["jc"][()].astype(np.int64)
        shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
        if "data" not in node:
            return csc_array(shape)
        return csc_array((values(node["data"]), node["ir"][()].astype(np.int64), starts), shape=shape)
    if hasattr(node, "items"):
        return {name: _from_hdf5(child) for name, child in node.items() if not name.startswith("#")}
    plain = node.attrs.get("MATLAB_class") not in (b"char", b"cell") and "MATLAB_empty" not in node.attrs
    return values(node).T if plain else None


def _variables(data: bytes) -> dict[str, Any]:
    if data.startswith(b"MATLAB 7.3"):
        import h5py

        with h5py.File(io.BytesIO(data)) as file:
            variables = _from_hdf5(file)
    else:
        variables = scipy.io.loadmat(io.BytesIO(data))
        for name, value in variables.items():
            if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
                variables[name] = {field: value[field].item() for field in value.dtype.names}
    structs = [value for value in variables.values() if isinstance(value, dict) and "A" in value]
    return structs[0] if len(structs) == 1 and "A" not in variables else variables


class Matlab(MatrixFile):
    NAME = "MATLAB"

    @staticmethod
    def recognises(start: bytes) -> bool:
        return bool(re.match(rb"MATLAB \d\.\d MAT-file", start) or _VERSION_4.match(start))

    def _load(self, rows: slice) -> Contents:
        environment = os.environ | {"MPI4PY_RC_INITIALIZE": "0"}
        command = [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"]
        child = subprocess.run(command, input=self.source.whole(), capture_output=True, env=environment)
        if child.returncode:
            raise ValueError((child.stderr.decode(errors="replace").splitlines() or ["it is damaged"])[-1])
        answer = pickle.loads(child.stdout)
        if isinstance(answer, InputError):
            raise answer
        return answer


def _serve() -> None:
    answer: Contents | InputError
    try:
        answer = choose_system(_variables(sys.stdin.buffer.read()))
    except InputError as error:
        answer = error
    except ImportError:
        answer = InputError("version 7.3 needs `pip install h5py`")
    pickle.dump(answer, sys.stdout.buffer)
