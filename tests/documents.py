"""Runs the examples in the README and the docs."""

import doctest
import re
from pathlib import Path

ROOT = Path(__file__).parent.parent


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", (ROOT / page).read_text(), re.M | re.S)


def run_page(page, **names):
    """A page's Python sessions, as one doctest. An output marked `# varies` is not compared."""
    text = "\n".join(blocks(page, "pycon"))
    text = re.sub(r"  # varies\n(?:(?!>>>).+\n)+", "\n<...>\n", text)
    test = doctest.DocTestParser().get_doctest(text, names, page, page, 0)

    class Checker(doctest.OutputChecker):
        def check_output(self, want, got, flags):
            if want == "<...>\n":
                return bool(got.strip())
            return super().check_output(want, got, flags)

    failed, tried = doctest.DocTestRunner(Checker(), optionflags=doctest.ELLIPSIS).run(test)
    assert (failed, tried > 0) == (0, True)


def combinations():
    """The options of each line of the table in docs/rows.md, and where it says that they work."""
    values = {"k": 1, "fraction": 0.5, "weight": "size", "key": "id", "seed": 1, "replace": True}
    lines = re.findall(
        r"^\| (`.*`) \| (yes|no) \| (yes|no) \| (yes|no) \|$",
        (ROOT / "docs/rows.md").read_text(),
        re.M,
    )
    assert len(lines) > 10
    for names, *answers in lines:
        options = {name: values[name] for name in re.findall(r"\w+", names)}
        sizes = [{}] if options.keys() & {"k", "fraction"} else [{"k": 1}, {"fraction": 0.5}]
        for size in sizes:
            for per in ({}, {"per": "size"}):
                yield options | size | per, [answer == "yes" for answer in answers]
