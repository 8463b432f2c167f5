"""The generator that unseeded Python samplers share."""

import os
import random

shared = random.Random()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=shared.seed)


def generator(seed: int | None) -> random.Random:
    return shared if seed is None else random.Random(seed)
