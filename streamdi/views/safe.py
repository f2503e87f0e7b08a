"""Keeping other people's text harmless."""


def printable(text: str) -> str:
    """With line breaks and terminal control codes written out as escapes."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
