"""The examples of docs/integrations.md, in the real tools."""

from tests.documents import blocks


def example(language, heading):
    """The block whose first line is that comment."""
    [found] = [
        b for b in blocks("docs/integrations.md", language) if b.split("\n")[0].endswith(heading)
    ]
    return found
