"""SciPy's `save_npz`, and NumPy's `savez` and `save`. Nothing in them is unpickled."""

import io
import zipfile

import numpy as np
import scipy.sparse

from harness.formats.base import Contents, MatrixFile
from harness.formats.variables import choose_system

_ARRAY = b"\x93NUMPY"


class NumpyFile(MatrixFile):
    NAME = "SciPy or NumPy"

    @staticmethod
    def recognises(start: bytes) -> bool:
        # A zip file's first member has its name from byte 30 on.
        name = start[30 : 30 + int.from_bytes(start[26:28], "little")]
        return start.startswith(_ARRAY) or (start.startswith(b"PK\x03\x04") and name.endswith(b".npy"))

    def _load(self, rows: slice) -> Contents:
        data = self.source.whole()
        if data.startswith(_ARRAY):
            return choose_system({"A": np.load(io.BytesIO(data))})
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            self.source.check_size(sum(member.file_size for member in archive.infolist()))
        with np.load(io.BytesIO(data)) as arrays:
            sparse = {"format", "data", "shape"} <= set(arrays)
            return choose_system({"A": scipy.sparse.load_npz(io.BytesIO(data))} if sparse else dict(arrays))
