"""Nothing that a record hands out can change it."""

import contextlib
import copy
import pickle

import numpy as np
import pytest

from tdsfast.model.record import Record
from tests.files.records import examples
from tests.files.test_records import NAMES, assert_same


def vandalise(value):
    if isinstance(value, Record):
        for name in dir(value):
            if not name.startswith("_") and not callable(item := getattr(value, name, None)):
                vandalise(item)
    elif isinstance(value, np.ndarray):
        with pytest.raises(ValueError):
            value.setflags(write=True)
    elif hasattr(value, "nnz"):
        vandalise((value.data, value.coords))
        value.resize((1, 1))
    elif isinstance(value, tuple | list | dict):
        for item in list(value.values() if isinstance(value, dict) else value):
            vandalise(item)
        with contextlib.suppress(AttributeError):
            value.clear()


@pytest.mark.parametrize("name", sorted(set(NAMES) - {"dict", "Table"}))
@pytest.mark.parametrize("made", [lambda x: x, copy.copy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_reader_cannot_change_a_record(name, made):
    record = made(examples()[name])
    before = pickle.loads(pickle.dumps(record))
    vandalise(record)
    assert_same(before, record)
