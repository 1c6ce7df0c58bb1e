"""Let numba use the kernels compiled into the image, which it would otherwise pass over.

numba reads only a cache that it can also write to. So the first process copies the image's
kernels to a writable folder, where those compiled later, as for another CPU, join them.
The image names `Locator` in NUMBA_CACHE_LOCATOR_CLASSES.
"""

import contextlib
import functools
import os
import shutil
import sys
import tempfile
from pathlib import Path

import platformdirs
from numba.core.caching import InTreeCacheLocator

# Holds one folder, named anew by each build: numba does not notice every change that makes a
# kernel stale, and a volume outlives its image.
BUILT = Path(sys.prefix, "kernels")


def _copy_once(built: Path, parent: Path) -> Path:
    copy = parent / built.name
    parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=parent) as staging:  # also proves that it is writable
        if not copy.is_dir():
            staged = shutil.copytree(built, Path(staging, built.name))
            try:
                staged.rename(copy)
            except OSError:
                if not copy.is_dir():  # else another process was quicker
                    raise
    return copy


@functools.cache
def _folder() -> Path:
    (built,) = BUILT.iterdir()
    with contextlib.suppress(OSError):
        return _copy_once(built, platformdirs.user_cache_path("fedts") / "kernels")
    return _copy_once(built, Path(tempfile.gettempdir(), f"fedts-kernels-{os.getuid()}"))


class Locator(InTreeCacheLocator):
    """Keep kernels in the user's cache folder or, if that is read-only, the temporary folder."""

    def get_cache_path(self) -> str:
        """Raise OSError if neither is writable; each process then compiles for itself."""
        return str(_folder() / self.get_suitable_cache_subpath(self._py_file))  # type: ignore[no-untyped-call]
