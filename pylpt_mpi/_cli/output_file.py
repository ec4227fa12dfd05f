"""The check of a command's --output, before its work."""

import os
from pathlib import Path

from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.nbody.files import belongs_to


def require_writable(output: Path, source: str | Path, overwrite: bool) -> None:
    folder = output.parent
    if not (os.access(folder, os.W_OK | os.X_OK) and folder.is_dir()):
        raise InputError(f"Cannot write {output}: {folder} is not a folder that you may write in.")
    if not output.exists():
        return
    if not output.is_file():
        raise InputError(f"{output} is not a plain file. Give --output a file's name.")
    if os.access(Path(source).parent, os.X_OK) and belongs_to(output, Path(source)):
        raise InputError(f"{output} is the input. Give --output another name.")
    if not overwrite:
        raise InputError(f"{output} exists. Add --overwrite to replace it.")
