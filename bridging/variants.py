"""A case's `[[variant]]` tables: further runs of it, each in a subfolder of `variants`."""

import os
from collections.abc import Sequence

from _groundwork.errors import InputError
from bridging.schema.case import Case
from bridging.schema.load import load_case
from bridging.schema.settings import key_of


def plan_variants(
    source: str | os.PathLike[str], case: Case, settings: Sequence[str]
) -> dict[str, list[str]]:
    """Return the settings of each variant's run, all validated.

    Whoever sets a key that the variants vary has chosen one run, as a sweep does, and gets no others.
    """
    varied = {key_of(setting) for variant in case.variant for setting in variant.set}
    if varied & set(map(key_of, settings)):
        return {}
    names = [variant.name.lower() for variant in case.variant]
    plan = {}
    for index, variant in enumerate(case.variant):
        if variant.name.lower() in names[:index]:
            raise InputError(f"{source}: variant[{index}].name: '{variant.name}' is taken. Choose another.")
        if variant.set:
            plan[variant.name] = [*settings, *variant.set, "variant=[]"]
            try:
                load_case(source, plan[variant.name])
            except InputError as error:
                raise InputError(f"{error}\n(in variant[{index}], '{variant.name}')") from None
    return plan
