"""A bundle's zip file and its manifest. Nothing in a bundle is trusted until it has been checked."""

import shutil
import stat
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from pydantic import BaseModel, Field

from harness.base.errors import InputError
from harness.base.files import writing
from harness.base.output import Output

MANIFEST, RESULTS, FILES = "bundle.json", "results", "files"
# In a bundled record, it stands for the folder in which the bundle is unpacked.
HERE = "<bundle>"
_MOST_MEMBERS = 500_000


class Manifest(BaseModel):
    """`folder` is where the cases run, and `python_path` where their modules are. Both are in the bundle.

    `cannot` has, by a record's key, why it cannot be measured again.
    """

    format: int = 1
    versions: dict[str, list[str]]
    folder: str = FILES
    python_path: list[str] = Field(default_factory=list)
    cannot: dict[str, str] = Field(default_factory=dict)


def is_inside(name: str) -> bool:
    parts = PurePosixPath(name).parts
    return bool(parts) and not (
        name.startswith("/") or ".." in parts or "\\" in name or parts[0].endswith(":")
    )


def write_archive(path: Path, members: Mapping[str, bytes | Path]) -> None:
    output = Output(path.parent)
    with output.drafts() as folder, writing(path):
        with zipfile.ZipFile(
            folder / "bundle", "w", zipfile.ZIP_DEFLATED, strict_timestamps=False
        ) as archive:
            for name, content in members.items():
                if isinstance(content, Path):
                    archive.write(content, name)
                else:
                    archive.writestr(name, content)
        output.install({path.name: folder / "bundle"})


def _checked(archive: zipfile.ZipFile, path: Path, limit: float) -> list[zipfile.ZipInfo]:
    members = archive.infolist()
    for member in members:
        if not is_inside(member.filename):
            raise InputError(
                f"{path} has the member {member.filename!r:.100}, which would land outside its folder"
            )
        if stat.S_ISLNK(member.external_attr >> 16):
            raise InputError(
                f"{path} has the link {member.filename!r:.100}, which could lead outside its folder"
            )
    # zipfile never gives more of a member than the size that it declares.
    if (size := sum(member.file_size for member in members)) > limit or len(members) > _MOST_MEMBERS:
        raise InputError(
            f"{path} unpacks to {size / 1e9:.3g} GB in {len(members):,} files. The limits are "
            f"{limit / 1e9:g} GB, which --max-size raises, and {_MOST_MEMBERS:,} files."
        )
    if MANIFEST not in archive.namelist():
        raise InputError(f"{path} is not a bundle of normalbench, because it has no {MANIFEST}")
    return [member for member in members if not member.is_dir()]


def unpack(path: Path, out: Path, name: str, limit: float) -> None:
    """Unpack into the folder `name` in `out`, in place of any bundle that was unpacked there before."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = _checked(archive, path, limit)
            with (output := Output(out)).drafts() as folder:
                drafts = {
                    f"{name}/{PurePosixPath(each.filename)}": folder / str(place)
                    for place, each in enumerate(members)
                }
                if len(drafts) < len(members):
                    raise InputError(f"{path} has two members of one name")
                for member, draft in zip(members, drafts.values(), strict=True):
                    with archive.open(member) as source, draft.open("wb") as target:
                        shutil.copyfileobj(source, target)
                output.install(drafts, outdated=lambda old: old.startswith(f"{name}/"))
    except (FileNotFoundError, IsADirectoryError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(f"{path} is damaged, or is no zip file: {error}") from None
    except RuntimeError as error:
        if "encrypted" not in str(error):
            raise
        raise InputError(f"{path} is encrypted, which no bundle is") from None


def rewritten(value: Any, change: Callable[[str], str]) -> Any:
    """Apply `change` to all the text in a JSON document."""
    if isinstance(value, dict):
        return {change(key): rewritten(each, change) for key, each in value.items()}
    if isinstance(value, list):
        return [rewritten(each, change) for each in value]
    return change(value) if isinstance(value, str) else value
