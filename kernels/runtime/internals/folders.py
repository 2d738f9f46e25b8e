"""Where compiled code is looked for, and where it is written."""

import os
from pathlib import Path

from numba.core import config
from numba.misc.appdirs import AppDirs


def cache_folders(source: str, digest: str) -> list[Path]:
    """In order: under NUMBA_CACHE_DIR, beside the source, and in the user's own cache.

    After the first that can be written, only those that cannot are left. Such a one was filled ahead, for an image.
    The shared ones are named by the sources' digest, not by their path, so they outlast a move of the package.
    """
    shared = Path("qpnorm_fast", digest[:16])
    folders = [Path(config.CACHE_DIR, shared)] if config.CACHE_DIR else []
    if os.path.isfile(source):
        folders.append(Path(source).parent / "__pycache__")
    folders.append(Path(AppDirs(appname="numba", appauthor=False).user_cache_dir, shared))
    first = next(filter(can_write, folders), None)
    return [folder for folder in folders if folder is first or not can_write(folder)]


def can_write(folder: Path) -> bool:
    """Whether it can be written in, once it is made."""
    nearest = next((place for place in (folder, *folder.absolute().parents) if os.path.exists(place)), folder)
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)
