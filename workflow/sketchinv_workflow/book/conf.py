"""Sphinx's settings for the book. Nothing here may need the network, to build or to read."""

import atexit
import gc
from pathlib import Path

from sketchinv_workflow.surroundings import skip_iri_grammar

skip_iri_grammar()
# Sphinx keeps millions of small objects, which Python would search for garbage again and again.
gc.set_threshold(200_000)
atexit.register(gc.freeze)

project = html_title = "sketchinv"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.githubpages",
    "sphinx_copybutton",
    "sketchinv_workflow.book.api_links",
]

nb_execution_mode = "off"
nb_code_prompt_show, nb_code_prompt_hide = "Show the code", "Hide the code"
myst_enable_extensions = ["colon_fence", "dollarmath", "html_image"]
myst_dmath_double_inline = True
myst_heading_anchors = 3
mathjax_path = "mathjax.js"
mathjax3_config = {"options": {"enableMenu": False}}  # the menu would fetch further parts

default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
add_module_names = False

html_theme = "furo"
html_static_path = ["_static"]
html_search_scorer = str(Path(__file__).with_name("scorer.js"))
copybutton_selector = ":not(.output) > div.highlight > pre"
html_css_files = ["book.css"]
html_theme_options: dict[str, list] = {"top_of_page_buttons": []}
html_copy_source = html_show_copyright = html_use_index = False
html_show_search_summary = False  # a page opened from disk may not fetch the others
