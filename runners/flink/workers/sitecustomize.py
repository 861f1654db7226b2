"""Python imports this as it starts, if this folder is on PYTHONPATH.

The workers of Beam's plain pool ignore `beam_plugins`. One that decodes a sketch row before it has
imported beam_dp makes up a class for it, without `frequency`.
"""

import beam_dp  # noqa: F401
