"""The manual covers every public name, command and flag, and what it points to exists."""

import inspect
import re

import manual
import pytest

import taichi_raster as tr

RECORDS = {"Analysis", "Scan", "Optimization", "Benchmark", "Camera", "Frame", "FrameBatch", "VisibleSets", "Viewer"}
"""Functions make these, so their constructors' arguments are not for users."""


def signature(function):
    """As the reference writes it: without annotations or `self`."""
    plain = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(plain))


def mentions(text, word):
    return re.search(rf"(?<![\w-]){re.escape(word)}(?![\w-])", text)


def anchors(page):
    found = manual.tokens(page)
    headings = [found[i + 1].content for i, token in enumerate(found) if token.type == "heading_open"]
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    return re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", manual.read(page))


@pytest.mark.parametrize("name", tr.__all__)
def test_the_reference_has_a_public_name_with_its_arguments(name):
    value, spans = getattr(tr, name), [span for _, span in manual.code_spans(manual.ROOT / "docs" / "api.md")]
    bare = name in RECORDS or not callable(value) or (inspect.isclass(value) and issubclass(value, Exception))
    assert f"tr.{name}{'' if bare else signature(value)}" in spans


def test_the_methods_in_the_reference_have_their_real_arguments():
    spans = [span for _, span in manual.code_spans(manual.ROOT / "docs" / "api.md")]
    methods = [match.groups() for span in spans if (match := re.fullmatch(r"([A-Z]\w+)\.(\w+)(\(.*\))", span))]
    assert methods
    assert methods == [(owner, name, signature(getattr(getattr(tr, owner), name))) for owner, name, _ in methods]


@pytest.mark.parametrize("name", manual.COMMANDS)
def test_a_command_has_an_example_and_each_flag_is_described(name):
    assert any(example.text.split()[0] == name for page in manual.PAGES for example in manual.examples(page))
    shown = [page for page in manual.PAGES if f"taichi-raster {name}" in manual.read(page)]
    text = "\n".join(map(manual.read, [manual.ROOT / "docs" / "command-line.md", *shown]))
    flags = [parameter.opts + parameter.secondary_opts for parameter in manual.COMMANDS[name].params]
    assert [names for names in flags if names[0][0] == "-" and not any(mentions(text, flag) for flag in names)] == []


@pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.name)
def test_what_a_page_points_to_exists(page):
    for name, anchor in links(page):
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{name}#{anchor}"
    paths = re.findall(r"(?<![\w/])(?:scripts/[\w-]+(?:\.py)?|scenes/\w+\.toml)", manual.read(page))
    assert [path for path in paths if not (manual.ROOT / path).exists()] == []


def test_the_readme_lists_every_page():
    readme, *pages = manual.PAGES
    assert set(pages) <= {manual.ROOT / name for name, _ in links(readme)}
