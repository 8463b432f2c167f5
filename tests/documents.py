"""Runs the examples in the README and the docs."""

import doctest
import inspect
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


def public_names(*modules):
    """Each function and class that they export, and each public method of those classes."""
    found = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    for name, value in list(found.items()):
        for member, method in vars(value).items() if inspect.isclass(value) else ():
            if inspect.isfunction(method) and not member.startswith("_"):
                found[f"{name}.{member}"] = method
    return found


def check_docstring(value):
    """It names every argument and the result, and its example runs on its own."""
    text, is_class = inspect.getdoc(value), inspect.isclass(value)
    if not (is_class and (issubclass(value, Exception) or value.__name__ == "Rows")):
        signature = inspect.signature(value)
        names = [name for name in signature.parameters if name != "self"]
        assert [name for name in names if not re.search(rf"^ +\**{name}: ", text, re.M)] == []
        assert is_class or signature.return_annotation is None or "\nReturns:\n" in text
    test = doctest.DocTestParser().get_doctest(text, {}, value.__name__, None, None)
    failed, tried = doctest.DocTestRunner().run(test)
    assert (failed, tried > 1) == (0, True)


def combinations():
    """The options of each line of the table in docs/rows.md, and where it says that they work."""
    values = {"k": 1, "fraction": 0.5, "weight": "size", "key": "id", "seed": 1, "replace": True}
    values |= {"total": 2, "at_least": 1}
    lines = re.findall(
        r"^\| (`.*) \| (yes|no) \| (yes|no) \| (yes|no) \|$",
        (ROOT / "docs/rows.md").read_text(),
        re.M,
    )
    assert len(lines) > 10
    for names, *answers in lines:
        options = {name: values[name] for name in re.findall(r"`(\w+)`", names)}
        options |= {"k": {1: 1}} if "dict" in names else {}
        has_a_size = options.keys() & {"k", "fraction", "total"}
        needs_groups = "dict" in names or "total" in options
        for size in [{}] if has_a_size else [{"k": 1}, {"fraction": 0.5}]:
            for per in [{"per": "size"}, {}][: 1 if needs_groups else 2]:
                yield options | size | per, [answer == "yes" for answer in answers]
