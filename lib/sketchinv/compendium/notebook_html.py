"""An executed notebook as HTML that needs no network, mathematics included."""

import re
from typing import Any

from latex2mathml.converter import convert
from nbconvert import HTMLExporter
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath


class _MathRenderer(IPythonRenderer):
    """Emits MathML, which browsers draw themselves, where nbconvert would leave it to MathJax."""

    def inline_math(self, body: str) -> str:
        return convert(body)

    def block_math(self, body: str) -> str:
        return convert(body, display="block")


class NotebookExporter(HTMLExporter):
    """Writes only the body of a page. Links between notebooks lead to their HTML."""

    def __init__(self) -> None:
        super().__init__(
            template_name="basic", exclude_input_prompt=True, exclude_output_prompt=True
        )

    def markdown2html(self, source: str) -> str:  # type: ignore[override]
        renderer: Any = _MathRenderer(escape=False, exclude_anchor_links=True)
        html = MarkdownWithMath(renderer=renderer).render(source)
        html = html.replace('href="../../figures/README.md', 'href="../index.html')
        # The report holds neither the docs nor the explorers, so links to them become plain text.
        html = re.sub(r'<a href="\.\./(?:\.\.|explore)/[^"]*">(.*?)</a>', r"\1", html, flags=re.S)
        return re.sub(r'(href="[^":]+)\.ipynb\b', r"\1.html", html)
