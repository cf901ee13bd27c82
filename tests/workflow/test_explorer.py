"""The explorers' controls, without a browser."""

import ipywidgets as widgets
import matplotlib as mpl
from matplotlib.figure import Figure

from sketchinv_workflow.chapter import explorer


def test_a_control_redraws_and_a_failure_is_shown(monkeypatch):
    shown = []
    monkeypatch.setattr(explorer, "_show", lambda widget, still: shown.append(widget))

    def draw(level):
        if level == 0:
            raise ValueError("level < 1")
        return Figure(figsize=(1, 1)).text(0, 0, level).figure

    slider = widgets.IntSlider(1)
    with mpl.rc_context():
        explorer.explore(draw, level=slider)
        _, status, image = shown[0].children
        first = bytes(image.value)
        slider.value = 0
        assert "out of date.</b> level &lt; 1" in status.value
        slider.value = 2
    assert status.value == ""
    assert bytes(image.value) != first
