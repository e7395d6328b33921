"""What the pages point at exists: files, headings, commands and flags."""

import re

import pytest
import typer

from codedcache_cli.main import build_app
from tests.docs.pages import PAGES, ROOT, blocks, name, prose

APP = typer.main.get_command(build_app())


def links(page):
    """The file and the anchor of each relative link or picture."""
    for target in re.findall(r"\]\(([^)\s]+)", prose(page)):
        if not re.match(r"\w+:", target):
            path, _, anchor = target.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_resolve(page):
    broken = [
        f"{file.name}#{anchor}"
        for file, anchor in links(page)
        if not (file.is_relative_to(ROOT) and file.exists()) or (anchor and anchor not in anchors(file))
    ]
    assert broken == []


def test_the_readme_links_to_every_page():
    readme, *others = PAGES
    assert set(others) - {file for file, _ in links(readme)} == set()


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_commands_have_the_flags_that_are_shown(page):
    typed = [block.text.replace("\\\n", "") for block in blocks(page, "sh", "console")]
    typed += [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose(page))]
    for line in re.findall(r"(?:^|[$|&] )codedcache ([^|&#\n]+)", "\n".join(typed), re.M):
        command, words = APP, line.split()
        while hasattr(command, "commands") and words and words[0][0].islower():
            assert words[0] in command.commands, line
            command = command.commands[words.pop(0)]
        known = {"--help", *(flag for one in command.params for flag in (*one.opts, *one.secondary_opts))}
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= known, line
