"""Gives the site its links, from Markdown that also reads well in the repository."""

import re

from docutils import nodes
from sphinx.addnodes import pending_xref

_GALLERY_SCRIPT = re.compile(r"\]\(((?:\.\./)*)gallery/(\w*)(?:\.py)?\)")
_PUBLIC_NAME = re.compile(r"hk\.([\w.]+)(\(.*\))?")


def link_to_gallery(app, page, source):
    """Sends a link to a gallery script, or to their folder, to the page that is made from it."""
    source[0] = _GALLERY_SCRIPT.sub(
        lambda link: f"]({link[1]}auto_gallery/{link[2] or 'index'}.rst)", source[0]
    )


def link_to_api(app, document):
    """Links code such as `hk.simulate` to the API reference, with a warning if it is not there."""
    for code in list(document.findall(nodes.literal)):
        name = _PUBLIC_NAME.fullmatch(code.astext())
        if name and not isinstance(code.parent, nodes.reference | nodes.title):
            target = {"refdomain": "py", "reftype": "obj", "reftarget": f"hkfast.{name[1]}"}
            code.replace_self(pending_xref("", code.deepcopy(), refwarn=True, **target))


def setup(app):
    app.connect("source-read", link_to_gallery)
    app.connect("doctree-read", link_to_api)
    return {"parallel_read_safe": True}
