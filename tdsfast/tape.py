"""How a study sees the searches that a user's quantity makes, so that it can differentiate them.

While `TAPE` is set, the abscissae, `damping` and `hinf_norm` hand their checked arguments to it.
See `tdsfast.study.tangents`.
"""

import contextvars
from collections.abc import Callable
from typing import Any

TAPE = contextvars.ContextVar[Callable[..., Any] | None]("tape", default=None)
