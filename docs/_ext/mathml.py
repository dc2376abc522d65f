"""Renders equations as MathML while the site is built, so that reading it needs no network."""

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml


def visit(translator, node):
    is_block = isinstance(node, nodes.math_block)
    mathml = tex2mathml(node.astext(), as_block=is_block)
    translator.body.append(f'<div class="equation">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (visit, None), (visit, None))
    return {"parallel_read_safe": True}
