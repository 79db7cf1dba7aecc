"""An outage with no power flow, let in by degrees to see how much of it the grid can bear.

Injections first make up for all that the outage changes, so that the intact voltages solve the flow. They are
then withdrawn. The share that can be withdrawn says how far the grid is from surviving the outage.
"""

from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats
from orpf.power_flow import Flows
from orpf.power_flow.case import Case, arrays_of
from orpf.power_flow.continuation import is_steady
from orpf.power_flow.many import starting_state
from orpf.power_flow.newton import Point

_FINEST = 1 / 256  # the smallest share that is tried as one step
STEADY_PU = 1e-3  # how far past its set-point a plant at a Q limit may be after an outage


class Borne(NamedTuple):
    """The last power flow on the way to an outage."""

    share: float  # 1 if the whole outage has a power flow after all
    point: Point
    support: Floats  # the (P, Q) at each bus that makes up for the whole outage
    heading: Floats  # how the voltages moved in the last step


def borne(flows: Flows, intact: Point, case: Case) -> Borne:
    """Follow the case from the `intact` power flow, in steps that are halved whenever one fails."""
    network, plants = arrays_of(flows, case, intact)
    side, q = starting_state(flows.plants, intact, plants)
    support = flows.mesh.flows(network, intact.voltages)[0] - plants.given
    support[2 * plants.bus + 1] -= q
    last = Borne(0.0, intact._replace(side=side, q=q), support, np.zeros(len(support)))
    step = 0.5
    while intact.converged and last.share < 1 and step >= _FINEST:
        share = min(last.share + step, 1.0)
        supported = plants._replace(given=plants.given + (1 - share) * support)
        if (point := flows.continued(last.point, network, supported)) and is_steady(plants, point, STEADY_PU):
            last = Borne(share, point, support, point.voltages - last.point.voltages)
        else:
            step /= 2
    return last
