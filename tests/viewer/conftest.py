import contextlib

import pytest
from paging import WALLS, Page, socket_to

import taichi_raster as tr


@pytest.fixture
def walls(tmp_path):
    (tmp_path / "walls.obj").write_text(WALLS)
    return tmp_path / "walls.obj"


@pytest.fixture
def visit():
    """Opens a page on a viewer, or on a new one of a scene."""
    with contextlib.ExitStack() as stack:

        def visit(source, **keys):
            viewer = source if isinstance(source, tr.Viewer) else stack.enter_context(tr.show(source, **keys))
            page = Page(stack.enter_context(socket_to(viewer.url)))
            page.viewer = viewer
            return page

        yield visit
