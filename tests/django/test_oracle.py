"""Generated querysets, against what each yields itself."""

import os
from collections import Counter
from random import Random

import pytest
from django.core.paginator import Paginator
from django.db import Error, connections, models

import sqlsample
from sqlsample.django import draw, estimate_count, shuffle
from tests.django import library

STATEMENTS = int(os.environ.get("SQLSAMPLE_STATEMENTS", "60"))


def described(result):
    if not isinstance(result, models.Model):
        return repr(result).lower()  # MySQL may take either of 'Ann' and 'ann' for both
    fields = {name: value for name, value in vars(result).items() if not name.startswith("_")}
    loaded = result._state.fields_cache.keys() | vars(result).get("_prefetched_objects_cache", {})
    plain = {n: bytes(v) if isinstance(v, memoryview) else v for n, v in fields.items()}
    return repr((type(result), result._state.db, sorted(plain.items()), sorted(loaded)))


def generated(alias):
    rng = Random(1)
    for _ in range(STATEMENTS):
        text, queryset = library.queryset(rng, alias)
        try:
            yield text, queryset, list(queryset.all())
        except Error:  # the database itself refuses it
            continue


def test_draw(alias):
    for text, queryset, own in generated(alias):
        results = Counter(map(described, own))
        are_objects = bool(own) and isinstance(own[0], models.Model)
        size = len(set(own)) if are_objects else len(own)
        for k, seed in [(1000, None), (3, None), (1000, "a"), (3, 7)]:
            drawn = draw(queryset, k, seed=seed)
            assert len(drawn) == min(k, size), text
            assert Counter(map(described, drawn)) <= results, text
            assert not are_objects or len(set(drawn)) == len(drawn), text
        assert list(map(described, draw(queryset, 2, seed=7))) == list(map(described, drawn[:2])), (
            text
        )


def test_shuffle(alias):
    for text, queryset, _ in generated(alias):
        if queryset.query.is_sliced or queryset.query.combinator:
            with pytest.raises(sqlsample.UnsupportedError, match="a slice, a union"):
                shuffle(queryset, 1)
            continue
        pages = Paginator(shuffle(queryset, "key"), 7)
        paged = [described(each) for page in pages for each in page]
        assert Counter(paged) == Counter(map(described, queryset.order_by())), text
        assert paged == list(map(described, shuffle(queryset, "key"))), text


def test_estimate_count(alias):
    if connections[alias].vendor == "mysql":
        with pytest.raises(sqlsample.UnsupportedError, match=r"(MySQL|MariaDB) is not supported"):
            estimate_count(library.Book.objects.using(alias))
        return
    for text, queryset, _ in generated(alias):
        assert estimate_count(queryset).value == queryset.count(), text
