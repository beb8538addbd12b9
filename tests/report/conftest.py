import html
import re

import matplotlib
import pytest

import gridrel as gr
from gridrel.report import pictures

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def without_charts(monkeypatch):
    """Drawing takes most of a small report's time."""
    monkeypatch.setattr(pictures, "_image", lambda draw, height: "data:,")


@pytest.fixture
def report(tmp_path):
    def text_of(grid, **arguments):
        gr.write_report(grid, tmp_path / "study.html", **arguments)
        page = (tmp_path / "study.html").read_text(encoding="utf-8")
        return html.unescape(re.sub(r"(?s)<script>.*?</script>|<style>.*?</style>|<[^>]*>", "", page))

    return text_of
