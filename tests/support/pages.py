"""The examples in the manual's pages."""

import re

NAMED = re.compile(r"# (\S+\.toml)")


def blocks(page):
    """Return the language and the text of each fenced block."""
    return re.findall(r"^```(.+?)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
