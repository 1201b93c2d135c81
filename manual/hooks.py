"""MkDocs hooks: formulas as MathML, which browsers draw themselves, and the API reference."""

import html
import re
import runpy
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

HERE = Path(__file__).parent
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
REFERENCE = "<!-- reference -->"


def on_files(files, config):
    for path in (HERE / "style.css", HERE.parent / "assets" / "icon.svg"):
        files.append(File.generated(config, path.name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, **_):
    if REFERENCE not in markdown:
        return markdown
    # MkDocs loads a hook as a lone file, so its neighbours cannot be imported.
    reference = runpy.run_path(str(HERE / "reference.py"))["reference"]
    return markdown.replace(REFERENCE, reference())


def on_page_content(content, page, **_):
    def mathml(match):
        is_displayed, latex = match[1] == "div", html.unescape(match[2]).strip()
        # The converter sets no space around the name of a function, where TeX would.
        spaced = re.sub(r"(?<=[\w)}]) (?=\\(exp|log|min|max)\b)|(?<=\\log) (?=\w)", r"\\, ", latex)
        formula = convert(spaced, display="block" if is_displayed else "inline")
        # The converter passes on a command that it does not know as text.
        if "\\" in formula:
            raise PluginError(f"{page.file.src_uri} has a formula that cannot be drawn: {latex}")
        return f'<div class="formula">{formula}</div>' if is_displayed else formula

    return FORMULA.sub(mathml, content)
