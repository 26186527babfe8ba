"""Tables of cases in which each case has a name."""

import pytest


def named_cases(argument_names, cases):
    """Run a test once for each entry of a dict. A key says what the case is about, and its value has the arguments."""
    return pytest.mark.parametrize(argument_names, list(cases.values()), ids=list(cases))
