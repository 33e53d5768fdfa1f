# TEMPORARY
# type: ignore
from contextlib import contextmanager

from fcscore.io import sources
from fcscore.io.tables.bundles.grouping import small_file_batches  # noqa: F401
from fcscore.io.tables.opening import SourceOpener, open_frame, open_table  # noqa: F401

_openers = [SourceOpener()]


@contextmanager
def bundling(allowed=True):
    _openers.append(SourceOpener(bundle=allowed))
    try:
        yield _openers[-1].bundles
    finally:
        _openers.pop()


def open_bundled(files, options, kin):
    return _openers[-1]._open_bundled(files, options, kin)


@contextmanager
def passing_over(paths):
    before, sources.find_files.__defaults__ = sources.find_files.__defaults__, (paths, None)
    try:
        yield
    finally:
        sources.find_files.__defaults__ = before


def not_found(path):
    return str(sources.not_found_error(path))
