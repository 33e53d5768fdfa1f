from tests.grids.conftest import refusal, save, scores, warned  # noqa: F401
