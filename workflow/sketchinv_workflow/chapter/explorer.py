"""Controls that redraw a figure in JupyterLab."""

from base64 import b64encode
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

import ipywidgets as widgets
import matplotlib.pyplot as plt
from IPython.display import display
from matplotlib.figure import Figure

from sketchinv_workflow.chapter.style import render, use_style

_BUSY = "<progress></progress> "


def explore(draw: Callable[..., Figure], /, **controls: Any) -> None:
    """Show the controls and the figure ``draw(name=control.value, ...)``, kept up to date.

    Without a running kernel, a reader sees the first figure instead.
    """
    use_style()
    image = widgets.Image(format="png", layout={"max_width": "100%", "width": "860px"})
    image.add_class("explorer-picture")
    status = widgets.HTML(layout={"min_height": "2em"})
    status.add_class("explorer-status")

    def redraw() -> None:
        image.value = render(draw(**{name: c.value for name, c in controls.items()}), dpi=120)

    def on_change(_: object) -> None:
        status.value = _BUSY + "Computing…"
        try:
            redraw()
            status.value = ""
        except Exception as error:  # JupyterLab would hide it in its log console
            plt.close("all")
            status.value = f"<b>The picture is out of date.</b> {escape(str(error) or repr(error))}"

    for name, control in controls.items():
        control.description = control.description or name.replace("_", " ")
        control.style.description_width = "10em"
        control.layout.width = control.layout.width or "29em"
        if hasattr(control, "continuous_update"):
            control.continuous_update = False
        control.observe(on_change, "value")
    redraw()  # unguarded, so that a broken explorer fails its notebook
    layout = {"flex_flow": "row wrap", "max_width": "860px"}
    explorer = widgets.VBox([widgets.HBox(list(controls.values()), layout=layout), status, image])
    still = {
        "image/png": b64encode(image.value).decode(),
        "text/plain": f"Run this cell in JupyterLab to change: {', '.join(controls)}",
    }
    _show(explorer, still)


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    """Yield a function that shows its latest message, until the block ends."""
    line = widgets.HTML()
    _show(line, {"text/plain": ""})
    try:
        yield lambda message: line.set_trait("value", _BUSY + escape(message))
    finally:
        line.layout.display = "none"


def _show(widget: widgets.Widget, still: dict[str, str]) -> None:
    """Display `widget`, with what a stored notebook keeps in its place."""
    display({"application/vnd.jupyter.widget-view+json": widget.get_view_spec(), **still}, raw=True)
