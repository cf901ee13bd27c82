"""A Sphinx extension that links the library's names, in prose and in code, to the API reference."""

import re
from typing import Any

# As Sphinx writes a name in backticks, and as Pygments writes one that is no attribute.
IN_PROSE = (
    r'<code class="docutils literal notranslate"><span class="pre">(\w+)</span></code>(?!</a>)'
)
IN_CODE = r'(?<!<span class="o">\.</span>)<span class="n">(\w+)</span>'
DEFINED = r'<span class="n[fc]">(\w+)</span>|<span class="n">(\w+)</span> ?<span class="o">=</span>'


def linked(body: str, targets: dict[str, str]) -> str:
    """A page's HTML with each name in `targets` as a link, unless the page's own code defines it."""
    own = {name for names in re.findall(DEFINED, body) for name in names}

    def link(found: re.Match[str]) -> str:
        name = found[1] or found[2]
        if name in own or name not in targets:
            return found[0]
        return f'<a class="api" href="{targets[name]}">{found[0]}</a>'

    return re.sub(f"{IN_PROSE}|{IN_CODE}", link, body)


def setup(app: Any) -> None:
    def on_page(app: Any, page: str, _template: str, context: dict[str, Any], _tree: Any) -> None:
        if "body" not in context or page == "reference":
            return
        targets = {
            name.rpartition(".")[2]: f"{context['pathto'](entry.docname)}#{entry.node_id}"
            for name, entry in app.env.domains["py"].objects.items()
            if entry.objtype in ("function", "class")
        }
        context["body"] = linked(context["body"], targets)

    app.connect("html-page-context", on_page)
