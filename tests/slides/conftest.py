import pytest

from segment.settings import DEFAULTS


@pytest.fixture
def small_limits(monkeypatch):
    """Our test image then counts as a slide of nine windows."""
    monkeypatch.setitem(vars(DEFAULTS), "max_pixels", 1_000_000)
    monkeypatch.setattr("segment.reading.picture.LARGE", 500_000)
    monkeypatch.setattr("segment.imaging.slide._WINDOW_SIDE", 512)
