"""Each matrix format gives back what was written, or says why it cannot."""

import bz2
import contextlib
import gzip
import io
import lzma
import struct
import sys

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from writers import (
    flow,
    fortran,
    harwell_boeing,
    hypre_binary_parts,
    hypre_parts,
    market,
    petsc_binary,
    saved,
    write_matlab_7_3,
)

from harness.base.errors import InputError
from harness.formats import open_matrix
from harness.formats.collection import collection

A, B = flow(3), 1 + np.sin(np.arange(9))


def scipy_hb(matrix):
    with io.StringIO() as text:
        scipy.io.hb_write(text, scipy.sparse.csc_matrix(matrix))
        return text.getvalue().encode()


# Each takes A and b, and returns a file's bytes, or several by their suffixes.
WITHOUT_B = {
    "market": lambda A, _: market(A),
    "market-fortran": lambda A, _: market(A, fortran),
    "market-d": lambda A, _: market(A, lambda value: fortran(value, "D")),
    "market-plus": lambda A, _: market(A, "{:+.17e}".format),
    "market-array": lambda A, _: saved(scipy.io.mmwrite, A.toarray(), symmetry="general"),
    "market-utf16": lambda A, _: market(A).decode().replace("\n", "\r\n").upper().encode("utf-16"),
    "market-bom": lambda A, _: market(A).decode().replace(" ", "\t").encode("utf-8-sig"),
    "market-gzip": lambda A, _: gzip.compress(market(A)),
    "market-xz": lambda A, _: lzma.compress(market(A)),
    "rutherford": lambda A, _: harwell_boeing(A, kind="rua", rutherford=True),
    "petsc-int64": lambda A, _: petsc_binary(A, index=">i8"),
    "npz": lambda A, _: saved(scipy.sparse.save_npz, A.tocoo()),
    "npy": lambda A, _: saved(np.save, A.toarray()),
    "hypre": lambda A, _: hypre_parts(A),
    "hypre-from-1": lambda A, _: hypre_parts(A, first=1),
    "hypre-binary": lambda A, _: hypre_binary_parts(A),
    "hypre-binary-int64": lambda A, _: hypre_binary_parts(A, "<i8"),
}
WITH_B = {
    "harwell": harwell_boeing,
    "harwell-bzip2": lambda A, b: bz2.compress(harwell_boeing(A, b)),
    "petsc": lambda A, b: petsc_binary(A) + petsc_binary(b),
    "petsc-gzip": lambda A, b: gzip.compress(petsc_binary(b) + petsc_binary(A) + petsc_binary(2 * A)),
    "savez": lambda A, b: saved(np.savez, A=A.toarray(), b=b),
}
MATLAB = {
    "matlab-4": lambda A, b: saved(scipy.io.savemat, {"K": A, "b": b}, format="4"),
    "matlab-5": lambda A, b: saved(scipy.io.savemat, {"A": A, "M": A.T, "b": b}, do_compression=True),
    "suitesparse": lambda A, b: saved(scipy.io.savemat, {"Problem": {"name": "x", "A": A, "b": b[:, None]}}),
}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")

    def write(content, role="matrix"):
        for old in folder.iterdir():
            old.unlink()
        for suffix, data in (content if isinstance(content, dict) else {"": content}).items():
            (folder / f"file{suffix}").write_bytes(data)
        return open_matrix(folder / "file", role)

    return write


@st.composite
def systems(draw):
    random, size = np.random.default_rng(draw(st.integers(0, 999))), draw(st.integers(2, 9))
    values = random.standard_normal((size, size + 1)) * 10.0 ** random.integers(-120, 120, (size, size + 1))
    pattern = (random.random((size, size)) < draw(st.sampled_from([0.1, 0.5, 1]))) | np.eye(
        size, k=1, dtype=bool
    )
    return scipy.sparse.csr_array(values[:, 1:] * pattern), values[:, 0]


def check(file, matrix, rhs):
    found = file.read()
    assert (*file.header()[:2], file.header().has_rhs) == (*matrix.shape, rhs is not None)
    np.testing.assert_array_equal(found.matrix.toarray(), matrix.toarray())
    assert rhs is None or (found.rhs.toarray().ravel() == rhs).all()


@pytest.mark.parametrize("name", WITHOUT_B | WITH_B)
@settings(max_examples=20)
@given(systems())
@pytest.mark.quick
def test_round_trip(written, name, system):
    check(written((WITHOUT_B | WITH_B)[name](*system)), system[0], system[1] if name in WITH_B else None)


@pytest.mark.parametrize("name", [*MATLAB, "matlab-7.3"])
@settings(max_examples=2)
@given(systems())
def test_matlab_round_trip_leaves_mpi_alone(written, name, system):
    file = written(MATLAB.get(name, MATLAB["matlab-5"])(*system))
    if name not in MATLAB:
        write_matlab_7_3(file.source.path, *system)
    check(file, *system)
    assert "mpi4py.MPI" not in sys.modules


SYMMETRIC = A + A.T


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (market(A, "{:.0f}e3".format, "integer general"), 1000 * A),
        (market(scipy.sparse.tril(SYMMETRIC), kind="real symmetric"), SYMMETRIC),
        (market(scipy.sparse.triu(SYMMETRIC), kind="real symmetric"), SYMMETRIC),
        (saved(scipy.io.mmwrite, (A - A.T).toarray(), symmetry="skew-symmetric"), A - A.T),
        (saved(scipy.io.mmwrite, SYMMETRIC.toarray(), symmetry="symmetric"), SYMMETRIC),
        (harwell_boeing(scipy.sparse.tril(SYMMETRIC), kind="RSA"), SYMMETRIC),
        (scipy_hb(A), A),
        (petsc_binary(A, real=">f4"), A),
        (2 * petsc_binary(A, real=">f4"), A),
        (struct.pack(">4i4d", 1211216, 2, 2, -1, 1, 2, 3, 4), scipy.sparse.csr_array([[1, 2], [3, 4]])),
        # Fortran divides by the scale factor where there is no exponent, and implies a missing point.
        (
            b"t\n3 1 1 1\nRUA 2 2 2 0\n(3I1) (2I1) (1P2F5.2)\n123\n12\n 15.0 2500\n",
            scipy.sparse.diags([1.5, 2.5]),
        ),
    ],
    ids=lambda value: "",
)
@pytest.mark.quick
def test_other_spellings(written, content, expected):
    check(written(content), expected, None)


TWO = np.c_[B, -2 * B]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (saved(np.savetxt, B), B),
        (saved(np.savetxt, TWO, header="two loads"), TWO),
        (saved(np.savetxt, TWO, delimiter=",", newline="\r\n"), TWO),
        ("".join(f"   {value:.17e}\t\n" for value in B).encode("utf-16"), B),
        (b"1 2 3\n", [[1, 2, 3]]),
        (hypre_binary_parts(B), B),
    ],
    ids=lambda value: "",
)
@pytest.mark.quick
def test_vectors(written, content, expected):
    found = written(content, "rhs").read().matrix.toarray()
    np.testing.assert_array_equal(found, np.reshape(expected, (len(expected), -1)))


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"1,5\n2,5\n", "comma"), (b"1.0,,2.0\n", "missing"), (b"1 2\n3\n", "line 2"), (b"1+2i\n", "complex")],
)
@pytest.mark.quick
def test_doubtful_plain_text_is_refused(written, content, cause):
    with pytest.raises(InputError, match=cause):
        written(content, "rhs").read()


@pytest.mark.parametrize("name", WITHOUT_B | WITH_B)
@pytest.mark.quick
def test_every_format_is_found_in_a_folder(written, name):
    folder = written((WITHOUT_B | WITH_B)[name](A, B)).source.path.parent
    found = collection(folder)
    assert (len(found.systems), found.left_out) == (1, [])


def test_each_rank_reads_its_own_rows_of_a_petsc_binary_with_its_block_size(written):
    file = written({"": petsc_binary(A) + petsc_binary(B), ".info": b"-ksp_type cg\n-matload_block_size 3\n"})
    part = file.read(slice(3, 6))
    np.testing.assert_array_equal(
        np.c_[part.matrix.toarray(), part.rhs.toarray()], np.c_[A.toarray(), B][3:6]
    )
    assert (file.header().block_size, len(file.files())) == (3, 2)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (market(SYMMETRIC, kind="real symmetric"), "lists both triangles"),
        (harwell_boeing(SYMMETRIC, kind="RSA"), "lists both triangles"),
        (market(A).replace(b"1 1 10.0", b"1 1 10.0 3"), "numbers: 4, not 3"),
        (market(A).replace(b"1 1 10.0", b"1 1 10.0x"), "line 4 has '10.0x'"),
        (market(A).replace(b"1 1 10.0", b"0 1 10.0"), "row 0"),
        (market(A).replace(b"1 1 10.0", b"1.5 1 10.0"), "row 1.5"),
        (market(A) + b"1 3 1\n", "too many"),
        (market(A).rpartition(b"9 9")[0], "cut short"),
        (harwell_boeing(A)[:-90], "cut short"),
        (gzip.compress(market(A))[:-20], "not a readable"),
        (petsc_binary(A) + petsc_binary(B)[:-8], "cut short"),
        ({".00000": hypre_parts(A)[".00000"]}, "later part is missing"),
        ({".00000.bin": hypre_binary_parts(A)[".00000.bin"]}, "missing"),
        ({name: data[:-8] for name, data in hypre_binary_parts(A).items()}, "cut short"),
        (saved(scipy.io.savemat, {"K": A, "M": A}), "It holds K, M"),
        (saved(scipy.sparse.save_npz, 1j * A), "complex"),
        (saved(np.savez, A=np.array([print], dtype=object)), "allow_pickle"),
        (b"%%MatrixMarket matrix coordinate real general\n9 9 1000000001\n", "the limit is 1,000,000,000"),
        (struct.pack(">4q", 1211216, 2**40, 2**40, 5), "the limit is 1,000,000,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.quick
def test_a_doubtful_file_is_refused_with_its_cause(written, content, cause):
    with pytest.raises(InputError, match=r"/file") as refused:
        written(content).read()
    assert cause in str(refused.value)


@pytest.mark.parametrize("name", ["market", "market-array", "harwell", "petsc", "petsc-int64", "hypre"])
@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 420),
            st.integers(0, 3),
            st.binary(max_size=3) | st.sampled_from([b"-", b"0", b"99", b" ", b"\n", b"("]),
        ),
        min_size=1,
        max_size=3,
    )
)
def test_a_damaged_header_is_read_or_refused_and_nothing_else(written, name, edits):
    content = (WITHOUT_B | WITH_B)[name](A, B)
    data = bytearray(content[".00000"] if isinstance(content, dict) else content)
    for place, length, new in edits:
        data[place : place + length] = new
    with contextlib.suppress(InputError):
        file = written(content | {".00000": data} if isinstance(content, dict) else bytes(data))
        matrix = file.read().matrix
        matrix.check_format()
        assert matrix.shape == file.header()[:2]
