"""The tests whose select has no one right result, so that a sample may differ from it."""

import re

REASONS = {
    "the objects are the same, but the ORM loads one more key column, as under any LIMIT": [
        "test_aliased_of_with_polymorphic_joinedload_innerjoin",
    ],
    "it has a LIMIT and no ORDER BY, so any rows will do": ["test_select_distinct_limit"],
    "a relationship with uselist=False has several rows, and any may be loaded": [
        "test_uselist_false_warning",
    ],
    "the mapping's key repeats, and any of its rows may fill the object": [
        r"InheritingSelectablesTest::test_load",
    ],
}


def reason_for(test):
    found = (r for r, tests in REASONS.items() if any(re.search(rf"{t}\b", test) for t in tests))
    return next(found, None)
