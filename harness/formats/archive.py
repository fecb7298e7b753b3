"""A tar archive of the SuiteSparse Matrix Collection: NAME, perhaps NAME_b, and others that are not used."""

import tarfile
from functools import cached_property
from pathlib import PurePosixPath

from harness.base.errors import InputError
from harness.formats.base import Contents, Header, MatrixFile, NotAMatrixError, open_source
from harness.formats.collection import is_companion, rhs_among, stem
from harness.formats.source import Source


class Archive(MatrixFile):
    NAME = "tar archives of these"

    @staticmethod
    def recognises(start: bytes) -> bool:
        return start[257:262] == b"ustar"

    @cached_property
    def _members(self) -> tuple[MatrixFile, MatrixFile | None]:
        if self.source.member:
            raise NotAMatrixError("an archive within an archive is not read. Unpack the outer one first.")
        with tarfile.open(self.source.path) as archive:
            names = [m.name for m in archive if m.isfile() and not PurePosixPath(m.name).name.startswith(".")]
        found: dict[str, MatrixFile] = {}
        for name in sorted(names, key=lambda name: (len(stem(name)), name)):
            if not any(is_companion(name, main) for main in found):
                try:
                    found[name] = open_source(Source(self.source.path, name))
                except NotAMatrixError:
                    continue
        if len(found) != 1:
            held = "several matrices. Unpack it, and name the folder" if found else "no matrix"
            raise InputError(f"the archive holds {held}.")
        ((name, matrix),) = found.items()
        rhs = rhs_among(name, names)
        return matrix, open_source(Source(self.source.path, rhs), vectors=True) if rhs else None

    def _header(self) -> Header:
        matrix, rhs = self._members
        header = matrix.header()
        if not rhs:
            return header
        rows, columns, *_ = rhs.header()
        if rows != header.rows or not columns:
            raise InputError(f"its right-hand side is {rows} × {columns}, but A has {header.rows} rows")
        return header._replace(has_rhs=True)

    def _load(self, rows: slice) -> Contents:
        matrix, rhs = self._members
        return matrix.read()._replace(rhs=rhs.read().matrix) if rhs else matrix.read()
