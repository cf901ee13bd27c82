"""Controls that redraw a figure in JupyterLab."""

from collections.abc import Callable
from html import escape
from typing import Any

import ipywidgets as widgets
from IPython.display import display
from matplotlib.figure import Figure

from sketchinv.compendium.style import render


def explore(draw: Callable[..., Figure], **controls: Any) -> None:
    """Show the controls and the figure ``draw(name=control.value, ...)``, kept up to date."""
    image = widgets.Image(format="png", layout={"max_width": "100%", "width": "860px"})
    status = widgets.HTML(layout={"min_height": "2em"})

    def redraw() -> None:
        image.value = render(draw(**{name: c.value for name, c in controls.items()}), dpi=120)

    def on_change(_: object) -> None:
        status.value = "<progress></progress> Computing…"
        try:
            redraw()
            status.value = ""
        except Exception as error:  # JupyterLab would hide it in its log console
            status.value = f"<b>{type(error).__name__}:</b> {escape(str(error))}"

    for name, control in controls.items():
        control.description = control.description or name.replace("_", " ")
        control.style.description_width = "8em"
        if hasattr(control, "continuous_update"):
            control.continuous_update = False
        control.observe(on_change, "value")
    redraw()  # unguarded, so that a broken explorer fails its notebook
    panel = widgets.HBox(list(controls.values()), layout={"flex_flow": "row wrap"})
    display(widgets.VBox([panel, status, image]))
