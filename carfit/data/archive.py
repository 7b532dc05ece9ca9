"""Unpacking a zip into a temporary folder."""

import zipfile
import zlib
from pathlib import Path

from carfit.data import limits
from carfit.errors import InputError, LimitError


def check_size(archive: zipfile.ZipFile, name: str) -> None:
    """Refuse an archive past the limits. `zipfile` never unpacks more than a member declares."""
    members = archive.infolist()
    size = sum(member.file_size for member in members)
    if size > limits.MAX_UNPACKED_BYTES or len(members) > limits.MAX_ZIP_MEMBERS:
        raise LimitError(
            f"{name} unpacks to {size / 2**30:.1f} GiB in {len(members):,} files, past carfit's "
            f"limit of {limits.MAX_UNPACKED_BYTES / 2**30:g} GiB and {limits.MAX_ZIP_MEMBERS:,} "
            "files. Unpack it yourself, and give the file that you need."
        )


def unpack(path: Path, name: str, folder: Path) -> None:
    """Unpack the zip at `path`. `zipfile` keeps every member inside `folder`."""
    try:
        with zipfile.ZipFile(path) as archive:
            check_size(archive, name)
            archive.extractall(folder)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise InputError(
            f"{name} is a damaged, encrypted or unusual zip ({error}). "
            "Download it again, or unpack it yourself."
        ) from error
