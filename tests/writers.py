"""Matrix files as other programs write them."""

import io
import subprocess
import sys

import numpy as np
import scipy.io
import scipy.sparse


def flow(n):
    """Upwind differences for advection and diffusion on n × n points."""
    lines = (scipy.sparse.diags([-1.0 - wind, 2.0 + wind, -1.0], [-1, 0, 1], shape=(n, n)) for wind in (4, 2))
    return scipy.sparse.csr_array(scipy.sparse.kronsum(*lines))


def saved(write, *arguments, **options):
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def fortran(value, letter="E", width=25):
    """Spell a number as E25.17 does, where an exponent of three digits takes the letter's place."""
    digits, exponent = f"{abs(value):.16e}".split("e")
    power = int(exponent) + 1 if value else 0
    text = f"{'-' * bool(value < 0)}0.{digits.replace('.', '')}{letter * (abs(power) < 100)}{power:+03d}"
    return text.rjust(width)


def market(A, spell=repr, kind="real general"):
    A = scipy.sparse.coo_array(A)
    lines = [f"%%MatrixMarket matrix coordinate {kind}", "% a comment", f"{A.shape[0]} {A.shape[1]} {A.nnz}"]
    lines += [
        f"{i + 1} {j + 1} {spell(float(value))}" for i, j, value in zip(A.row, A.col, A.data, strict=True)
    ]
    return "\n".join([*lines, ""]).encode()


def harwell_boeing(A, b=None, kind="RUA", rutherford=False):
    """Negative values fill their fields, so that no space parts them."""
    A = scipy.sparse.csc_array(A)

    def cards(fields, count):
        return ["".join(fields[start : start + count]) for start in range(0, len(fields), count)]

    blocks = [cards([f"{index + 1:3}" for index in indices], 20) for indices in (A.indptr, A.indices)]
    blocks += [cards([fortran(v, "D", 24) for v in values], 3) for values in (A.data, [] if b is None else b)]
    counts = [sum(map(len, blocks)), *map(len, blocks[: 3 if rutherford else 4])]
    head = [f"{'A title':72}KEY", "".join(f"{count:14}" for count in counts)]
    head += [f"{kind:14}" + "".join(f"{size:14}" for size in (*A.shape, A.nnz, 0))]
    head += [f"{'(20I3)':16}{'(20I3)':16}{'(1P3D24.17)':20}{'(3D24.17)' * (not rutherford)}"]
    head += [] if b is None else [f"{'F':14}{1:14}{0:14}"]
    return "\n".join([*head, *(card for block in blocks for card in block), ""]).encode()


def petsc_binary(item, index=">i4", real=">f8"):
    """A matrix's rows are written backwards, as no rule keeps their columns in order."""
    if not scipy.sparse.issparse(item):
        return np.array([1211214, len(item)], index).tobytes() + item.astype(real).tobytes()
    A = scipy.sparse.csr_array(item)
    order = np.lexsort((-A.indices, np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))))
    integers = np.r_[1211216, A.shape, A.nnz, np.diff(A.indptr), A.indices[order]]
    return integers.astype(index).tobytes() + A.data[order].astype(real).tobytes()


def hypre_parts(A, first=0):
    """Return the files of two ranks, by their suffixes."""
    A, half, parts = scipy.sparse.csr_array(A), A.shape[0] // 2, {}
    for rank, (start, end) in enumerate([(0, half), (half, A.shape[0])]):
        own = A[start:end].tocoo()
        lines = [f"{start + first} {end + first - 1} " * 2]
        lines += [
            f"{i + start + first} {j + first} {v:.17e}"
            for i, j, v in zip(own.row, own.col, own.data, strict=True)
        ]
        parts[f".{rank:05}"] = "\n".join([*lines, ""]).encode()
    return parts


def hypre_binary_parts(item, index="<i4"):
    """Return the files of two ranks, for a matrix or a vector."""
    size, parts = item.shape[0], {}
    for rank, (start, end) in enumerate([(0, size // 2), (size // 2, size)]):
        if scipy.sparse.issparse(item):
            own = scipy.sparse.csr_array(item)[start:end].tocoo()
            head = [1, np.dtype(index).itemsize, 8, size, size, item.nnz, own.nnz, *[start, end - 1] * 2]
            body = np.r_[own.row + start, own.col].astype(index).tobytes() + own.data.tobytes()
        else:
            head, body = [1, 8, start, end, size, end - start, 1, 0], item[start:end].tobytes()
        parts[f".{rank:05}.bin"] = np.array(head, "<i8").tobytes() + body
    return parts


_VERSION_7_3 = """
import sys, h5py, numpy as np, scipy.io
found = scipy.io.loadmat(sys.argv[1])
with h5py.File(sys.argv[1], "w", userblock_size=512) as file:
    A, group = found["A"].tocsc(), file.create_group("Problem/A")
    group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(A.shape[0]))
    for name, values in (("data", A.data), ("ir", A.indices.astype("u8")), ("jc", A.indptr.astype("u8"))):
        group.create_dataset(name, data=values, compression="gzip")
    file["Problem/b"] = found["b"].T
    file["Problem/name"] = np.array([[72], [66]], "u2")
    file["Problem/name"].attrs["MATLAB_class"] = np.bytes_("char")
with open(sys.argv[1], "r+b") as file:
    file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(124) + b"\\0\\2IM")
"""


def write_matlab_7_3(path, A, b):
    """In a child, since importing h5py initialises MPI."""
    path.write_bytes(saved(scipy.io.savemat, {"A": A, "b": b[:, None]}))
    subprocess.run([sys.executable, "-c", _VERSION_7_3, path], check=True)
