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
