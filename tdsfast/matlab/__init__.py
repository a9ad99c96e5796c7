"""The functions of TDS-CONTROL (Appeltans and Michiels) under their own names and conventions.

Lists stand for cell arrays, indices start at 1, options are ``'key', value`` pairs or keywords, and
``nargout=`` asks for further outputs. Systems are the records of `tdsfast`, so both interfaces mix.
"""

from ..signatures import show_without_types as _show_without_types
from .analysis import (
    tds_CD,
    tds_eigenplot,
    tds_gamma_r,
    tds_hinfnorm,
    tds_sa,
    tds_sigma,
    tds_strong_sa,
    tds_tzeros,
)
from .create import (
    get_asymptotic_transfer_function,
    get_delay_difference_equation,
    ss,
    tds_create,
    tds_create_cl,
    tds_create_ddae,
    tds_create_neutral,
    tds_create_qp,
    tds_create_tf,
    to_ddae,
)
from .design import tds_hiopt_dynamic, tds_hiopt_static, tds_stabopt_dynamic, tds_stabopt_static
from .fields import get, replace
from .options import (
    tds_CD_options,
    tds_gamma_r_options,
    tds_hinfnorm_options,
    tds_hiopt_options,
    tds_roots_options,
    tds_stabopt_options,
)
from .roots import tds_roots
from .uncertainty import (
    add_uncertainty,
    tds_create_delta,
    tds_dins,
    tds_dist_ins,
    tds_psa,
    tds_uncertain_delay,
    tds_uncertain_matrix,
)

__all__ = [
    "add_uncertainty",
    "get",
    "get_asymptotic_transfer_function",
    "get_delay_difference_equation",
    "replace",
    "ss",
    "tds_CD",
    "tds_CD_options",
    "tds_create",
    "tds_create_cl",
    "tds_create_ddae",
    "tds_create_delta",
    "tds_create_neutral",
    "tds_create_qp",
    "tds_create_tf",
    "tds_dins",
    "tds_dist_ins",
    "tds_eigenplot",
    "tds_gamma_r",
    "tds_gamma_r_options",
    "tds_hinfnorm",
    "tds_hinfnorm_options",
    "tds_hiopt_dynamic",
    "tds_hiopt_options",
    "tds_hiopt_static",
    "tds_psa",
    "tds_roots",
    "tds_roots_options",
    "tds_sa",
    "tds_sigma",
    "tds_stabopt_dynamic",
    "tds_stabopt_options",
    "tds_stabopt_static",
    "tds_strong_sa",
    "tds_tzeros",
    "tds_uncertain_delay",
    "tds_uncertain_matrix",
    "to_ddae",
]
_show_without_types(globals())
