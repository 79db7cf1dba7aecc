"""The AC equations and their exact derivatives, as compiled kernels.

With a = |V_from|/from_ratio, b = |V_to|/to_ratio and δ = θ_from − θ_to, the power entering a branch is

    S_from = own_from·a² + mutual_from·a·b·e^{jδ}        S_to = own_to·b² + mutual_to·a·b·e^{−jδ}

Variables: (θ, |V|) for each bus, then the taps, then the shunts. Constraints: (P, Q) sent into the network
at each bus, then (|S|² − rating²)/(2·rating) at both ends of each rated branch; for a current rating,
rating·|V| stands in the numerator. Derivative values are written in the order of `patterns.py`.
"""

import math
from typing import NamedTuple

from orpf.arrays import Bools, Complexes, Floats, Ints
from orpf.compiled import kernel


class Network(NamedTuple):
    """What the kernels read. Arrays with a column per end have the from end first."""

    ends: Ints  # bus at each end of each branch
    own: Complexes
    mutual: Complexes
    bus_shunts: Complexes  # power drawn at 1 pu by the shunts that are no controls
    tap_branches: Ints  # the branches with a free tap, whose ratio `own` and `mutual` leave out
    tap_ends: Ints  # 0 or 1
    tap_variables: Ints  # parallel transformers may share one
    shunt_buses: Ints
    shunt_powers: Complexes  # drawn at 1 pu when fully in
    tap_of_branch: Ints  # a row of the tap arrays, or -1
    rated_of_branch: Ints  # a row of the rating arrays, or -1
    ratings: Floats
    rates_current: Bools


class Offsets(NamedTuple):
    """Where each kind of element's values begin. The buses' come first."""

    branches: int
    taps: int
    shunts: int
    flows: int


@kernel
def evaluate(
    net: Network, at: Offsets, x: Floats, phasors: Complexes, c: Floats, gradient: Floats, jacobian: Floats
) -> float:
    """Fill `c`, `gradient` and `jacobian`, and return the losses."""
    buses = len(net.bus_shunts)
    for i in range(buses):
        v, shunt = x[2 * i + 1], net.bus_shunts[i]
        phasors[i] = complex(math.cos(x[2 * i]), math.sin(x[2 * i]))
        c[2 * i], c[2 * i + 1] = shunt.real * v * v, shunt.imag * v * v
        jacobian[4 * i], jacobian[4 * i + 1] = 0.0, 2 * shunt.real * v
        jacobian[4 * i + 2], jacobian[4 * i + 3] = 0.0, 2 * shunt.imag * v
    for k in range(len(net.shunt_buses)):
        i, power = net.shunt_buses[k], net.shunt_powers[k]
        v, fraction = x[2 * i + 1], x[len(x) - len(net.shunt_buses) + k]
        c[2 * i] += power.real * fraction * v * v
        c[2 * i + 1] += power.imag * fraction * v * v
        jacobian[4 * i + 1] += 2 * power.real * fraction * v
        jacobian[4 * i + 3] += 2 * power.imag * fraction * v
        jacobian[at.shunts + 2 * k], jacobian[at.shunts + 2 * k + 1] = power.real * v * v, power.imag * v * v

    losses = 0.0
    for k in range(len(net.ends)):
        tap, rated = net.tap_of_branch[k], net.rated_of_branch[k]
        for end in range(2):
            i, j = net.ends[k, end], net.ends[k, 1 - end]
            near = far = 1.0  # 1/ratio at this end and the other
            if tap >= 0:
                if net.tap_ends[tap] == end:
                    near = 1 / x[net.tap_variables[tap]]
                else:
                    far = 1 / x[net.tap_variables[tap]]
            v, w = x[2 * i + 1], x[2 * j + 1]
            own = net.own[k, end] * (near * near)
            mutual = net.mutual[k, end] * phasors[i] * phasors[j].conjugate() * (near * far)
            by_far = mutual * v
            by_near = own * (2 * v) + mutual * w
            by_angle = complex(-by_far.imag * w, by_far.real * w)
            power = own * (v * v) + by_far * w

            losses += power.real
            gradient[2 * i] += by_angle.real
            gradient[2 * j] -= by_angle.real
            gradient[2 * i + 1] += by_near.real
            gradient[2 * j + 1] += by_far.real
            c[2 * i] += power.real
            c[2 * i + 1] += power.imag
            jacobian[4 * i] += by_angle.real
            jacobian[4 * i + 1] += by_near.real
            jacobian[4 * i + 2] += by_angle.imag
            jacobian[4 * i + 3] += by_near.imag
            place = at.branches + 8 * k + 4 * end
            jacobian[place], jacobian[place + 1] = -by_angle.real, by_far.real
            jacobian[place + 2], jacobian[place + 3] = -by_angle.imag, by_far.imag

            by_tap = 0j
            if tap >= 0:
                by_tap = by_near * (-v * near) if net.tap_ends[tap] == end else by_far * (-w * far)
                gradient[net.tap_variables[tap]] += by_tap.real
                place = at.taps + 4 * tap + 2 * end
                jacobian[place], jacobian[place + 1] = by_tap.real, by_tap.imag
            if rated >= 0:
                rating, current = net.ratings[rated, end], net.rates_current[rated]
                limit = rating * v if current else rating
                p, q = power.real / rating, power.imag / rating
                c[2 * buses + 2 * rated + end] = (
                    p * power.real + q * power.imag - limit * limit / rating
                ) / 2
                place = at.flows + 10 * rated + 5 * end
                jacobian[place] = p * by_angle.real + q * by_angle.imag
                jacobian[place + 1] = p * by_near.real + q * by_near.imag - (limit if current else 0.0)
                jacobian[place + 2] = -jacobian[place]
                jacobian[place + 3] = p * by_far.real + q * by_far.imag
                jacobian[place + 4] = p * by_tap.real + q * by_tap.imag
    return losses


@kernel
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@kernel
def add_hessian(
    net: Network,
    at: Offsets,
    x: Floats,
    phasors: Complexes,
    weights: Floats,
    loss_weight: float,
    hessian: Floats,
) -> None:
    """Add the second derivatives of loss_weight·losses + weights·c."""
    buses = len(net.bus_shunts)
    for i in range(buses):
        phasors[i] = complex(math.cos(x[2 * i]), math.sin(x[2 * i]))
        hessian[3 * i + 2] += 2 * _dot(net.bus_shunts[i], complex(weights[2 * i], weights[2 * i + 1]))
    for k in range(len(net.shunt_buses)):
        i = net.shunt_buses[k]
        curvature = 2 * _dot(net.shunt_powers[k], complex(weights[2 * i], weights[2 * i + 1]))
        hessian[3 * i + 2] += curvature * x[len(x) - len(net.shunt_buses) + k]
        hessian[at.shunts + k] += curvature * x[2 * i + 1]

    for k in range(len(net.ends)):
        tap, rated = net.tap_of_branch[k], net.rated_of_branch[k]
        for end in range(2):
            i, j = net.ends[k, end], net.ends[k, 1 - end]
            near = far = 1.0
            if tap >= 0:
                if net.tap_ends[tap] == end:
                    near = 1 / x[net.tap_variables[tap]]
                else:
                    far = 1 / x[net.tap_variables[tap]]
            v, w = x[2 * i + 1], x[2 * j + 1]
            own = net.own[k, end] * (near * near)
            mutual = net.mutual[k, end] * phasors[i] * phasors[j].conjugate() * (near * far)
            turned = complex(-mutual.imag, mutual.real)
            by_angle, by_near, by_far = turned * (v * w), own * (2 * v) + mutual * w, mutual * v

            # A flow limit adds to the weight of this end's power, and adds a product of gradients.
            weight, outer = complex(weights[2 * i] + loss_weight, weights[2 * i + 1]), 0.0
            if rated >= 0:
                multiplier, rating = weights[2 * buses + 2 * rated + end], net.ratings[rated, end]
                outer = multiplier / rating
                weight += (own * (v * v) + by_far * w) * outer
                if net.rates_current[rated]:
                    hessian[3 * i + 2] -= multiplier * rating

            # Second derivatives in the angle difference (a), the near magnitude (n) and the far one (f).
            aa = -_dot(weight, mutual) * v * w + outer * _dot(by_angle, by_angle)
            an = _dot(weight, turned) * w + outer * _dot(by_angle, by_near)
            af = _dot(weight, turned) * v + outer * _dot(by_angle, by_far)
            nn = 2 * _dot(weight, own) + outer * _dot(by_near, by_near)
            nf = _dot(weight, mutual) + outer * _dot(by_near, by_far)
            ff = outer * _dot(by_far, by_far)
            hessian[3 * i] += aa
            hessian[3 * i + 1] += an
            hessian[3 * i + 2] += nn
            hessian[3 * j] += aa
            hessian[3 * j + 1] -= af
            hessian[3 * j + 2] += ff
            place = at.branches + 4 * k
            hessian[place] -= aa
            hessian[place + 1 + end] += af
            hessian[place + 2 - end] -= an
            hessian[place + 3] += nf

            if tap >= 0:  # the ratio only ever divides its own end's magnitude
                if net.tap_ends[tap] == end:
                    chain, slope = -v * near, _dot(weight, by_near) * near
                    ta, tn, tf = chain * an, chain * nn - slope, chain * nf
                    tt = chain * (chain * nn - 2 * slope)
                else:
                    chain, slope = -w * far, _dot(weight, by_far) * far
                    ta, tn, tf = chain * af, chain * nf, chain * ff - slope
                    tt = chain * (chain * ff - 2 * slope)
                place = at.taps + 5 * tap
                hessian[place + 2 * end] += ta
                hessian[place + 2 * end + 1] += tn
                hessian[place + 2 - 2 * end] -= ta
                hessian[place + 3 - 2 * end] += tf
                hessian[place + 4] += tt
