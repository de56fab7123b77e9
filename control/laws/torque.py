"""One tick's torque: it runs the chosen law, and turns the result into the command that goes to the guard."""

import math

from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp, row_dot
from ...core.records import Joints
from ...core.vec3 import add, cross, vec
from ...dynamics.friction import dry_friction, friction_torque
from ...dynamics.newton_euler import along_joint, evaluate
from ..estimation.disturbance import (
    bandwidth_under_load,
    is_corrected,
    is_resting,
    move_estimate,
    reset_dead_band,
    undeclared_mass,
)
from ..estimation.observer import disturbance
from ..safety.guard import Bounds, Guard, max_drive_kp
from ..setup import Reference, Sensed, Setup
from .catalog import Law, has_joint_spring, omits_gravity, run_law
from .controller import Controller, Regime, derating, is_compliant, is_hand_guided, joint_gains, softening
from .inertia_limit import factor_inertia, limit_inertia
from .joint_space import computed_torque_with, damped_gravity, resist_speed
from .parameters import LawParameters
from .potentials import add_potentials, age_field, has_potentials

_BLEND_TIME = 0.2  # seconds over which the torque difference between two laws fades
_HOLD_BLEND_TIME = 0.05
_INTEGRAL_FRACTION = 0.5  # of a joint's torque limit: the maximum integral action, if gravity is compensated
_COMMISSIONING_FRACTION = 0.9  # the same in commissioning, where the limit is already low
_MAX_SPRING_TORQUE = 1.2  # times a joint's torque limit: the maximum spring torque on a geared arm
_MIN_BRAKING_FRACTION = 0.25  # so that one overloaded joint does not take all braking from the others
# A potential gets only this fraction of the stiff hold's headroom, as it adds to the law and to others.
_WALL_HEADROOM = 0.5
_REFLEX_DAMPING = 20.0  # per second: a collision may come at full speed, and the arm must not coast on
# The speed, in rad/s or m/s, over which friction compensation builds up, when it uses the measured speed
_SLIDING_SPEED = 0.05


@inline
def _regime(controller: Controller) -> Regime:
    if controller.firm:
        return Regime.STIFF_HOLD
    if controller.gave_way or (
        is_hand_guided(controller) and controller.calming > 0.0 and not controller.pushed
    ):
        return Regime.REFLEX
    return Regime.FORCE if controller.pressing else Regime.LAW


@kernel
def _run_law(setup: Setup, controller: Controller, ref: Reference, dt: float) -> None:
    """Run the law or the stiff hold, and the potentials. Fills the context's `forward` and `feedback`."""
    model = setup.model
    context = controller.arm
    params = controller.tuning
    regime = controller.regime
    compliant = is_compliant(controller)
    hand_guided = is_hand_guided(controller)
    damping = 0.0
    uses_potentials = has_potentials(params, compliant)
    headroom = params.firm.headroom if regime >= Regime.REFLEX else params.loop.headroom
    limit_inertia(setup, params, context.terms, controller.payload, headroom, context.sized)
    for i in range(model.n):
        context.inertia[i] = context.sized.matrix[i, i]
    controller.hold.kv = derating(controller) * params.firm.kv
    controller.hold.kp = softening(controller) * params.firm.kp
    if regime == Regime.STIFF_HOLD or (
        (uses_potentials or params.law != Law.COMPUTED_TORQUE) and not factor_inertia(model.n, context.sized)
    ):
        computed_torque_with(model.n, context, ref, controller.hold)
        return
    if hand_guided:
        damping = min(_REFLEX_DAMPING, params.firm.kv) if regime == Regime.REFLEX else params.damping
    if regime == Regime.REFLEX:
        damped_gravity(model, context, damping)
    else:
        run_law(setup, context, ref, params, controller.aim, regime == Regime.FORCE)
    context.slowest *= context.sized.fraction
    if uses_potentials and headroom > 0.0:
        limit_inertia(
            setup,
            params,
            context.terms,
            controller.payload,
            _WALL_HEADROOM * params.firm.headroom,
            context.sized,
        )
        factor_inertia(model.n, context.sized)
    if compliant:
        resist_speed(model.n, setup.limits, context, ref, max(0.0, params.firm.kv - damping))
    if uses_potentials:
        add_potentials(
            setup, context, ref, params, controller.aim.task, controller.field, compliant, hand_guided, dt
        )


@inline
def _missing_damping(setup: Setup, controller: Controller, i: int) -> float:
    """The damping that a compliant law wants at joint i, beyond what the stability rule allows the host."""
    params = controller.tuning
    context = controller.arm
    if not setup.geared:
        return 0.0
    if controller.regime == Regime.LAW and not is_hand_guided(controller):
        return params.drive_damping[i]
    rate = _REFLEX_DAMPING if controller.regime == Regime.REFLEX else params.damping
    return rate * max(0.0, context.terms.mass[i, i] - context.inertia[i])


@kernel
def _set_drive_gains(setup: Setup, controller: Controller, ahead: Reference) -> None:
    """Choose the setpoints, kp and kd of the drives' own loops.

    On a rigid arm these gains replace an equal part of the law's stiffness and damping. On a geared arm they
    add to it. Under a tracking law they are a lower bound, which holds a light wrist against friction. A
    compliant law must not become stiffer than was asked for.
    """
    demand = controller.demand
    context = controller.arm
    params = controller.tuning
    compliant = is_compliant(controller)
    gains = controller.hold if controller.firm else params.loop
    for i in range(setup.model.n):
        kp, kd = softening(controller) * setup.drive_kp[i], derating(controller) * setup.drive_kd[i]
        if not compliant:
            replaced = 0.0 if setup.geared else context.inertia[i]
            context.feedback[i] += max(0.0, kp - gains.kp * replaced) * context.error[i]
            context.feedback[i] += max(0.0, kd - gains.kv * replaced) * context.rate[i]
        else:
            springs = has_joint_spring(params) and not controller.gave_way
            added = min(kd, _missing_damping(setup, controller, i))
            context.feedback[i] += added * context.rate[i]
            kp = min(kp, params.joint_stiffness[i]) if springs else 0.0
            kd = kd if springs and not setup.geared else added
        demand.position[i] = ahead.q[i]
        demand.velocity[i] = ahead.dq[i]
        demand.kp[i] = kp
        demand.kd[i] = kd


@inline
def _max_integral(setup: Setup, params: LawParameters, i: int) -> float:
    fraction = _COMMISSIONING_FRACTION if setup.commissioning else _INTEGRAL_FRACTION
    carries_weight = omits_gravity(params)
    return setup.limits.torque[i] * (1.0 if carries_weight else fraction)


@kernel
def _integrate(setup: Setup, controller: Controller, last_tau: Joints) -> None:
    """Integral action: accumulate the law's feedback torque until no error is left.

    The integral does not grow while the guard limits any joint's torque. It is frozen under force control.
    """
    n = setup.model.n
    params = controller.tuning
    context = controller.arm
    integral = controller.integral
    saturated = False
    for i in range(n):
        saturated |= abs(last_tau[i] - controller.tau[i] - controller.skew[i]) > 1e-9 * setup.limits.torque[i]
    # A mode that has only a fraction of the gains needs a lower integral rate to be stable.
    fraction = params.integral_rate * min(1.0, 4.0 * context.slowest) * setup.period
    for i in range(n):
        limit = abs(integral[i]) if saturated else _max_integral(setup, params, i)
        integral[i] = clamp(integral[i] + fraction * context.feedback[i], -limit, limit)


@kernel
def _observe_disturbance(
    setup: Setup, controller: Controller, now: Reference, sensed: Sensed, dt: float
) -> None:
    """Move the disturbance estimate toward the residual.

    It is frozen while a client streams an effort, because the arm may then be pressing on something.
    """
    params = controller.tuning
    estimate = controller.integral
    terms = controller.arm.terms
    max_bandwidth = softening(controller) * params.disturbance_bandwidth
    mass = undeclared_mass(setup, terms, estimate)
    still = is_resting(setup.model.n, now)
    for i in range(setup.model.n):
        corrected = is_corrected(
            controller.dead_band, i, params.dead_band[i], now.q[i] - sensed.q[i], now, still
        )
        if controller.takes_over or (corrected and not controller.pushed):
            limit = _max_integral(setup, params, i)
            step = -disturbance(controller.observer, i) - estimate[i]
            dry = params.friction_compensation * dry_friction(setup.friction, i, 0.0, terms.bias[i])
            bandwidth = bandwidth_under_load(
                terms, i, mass, joint_gains(setup, controller, i)[1], max_bandwidth
            )
            gain = 1.0 if controller.takes_over else min(1.0, bandwidth * dt)
            step = move_estimate(controller.dead_band, i, now, gain * step, dry, dt, sensed.dq[i])
            estimate[i] = clamp(estimate[i] + step, -limit, limit)


@kernel
def _compensate(
    setup: Setup, controller: Controller, now: Reference, sensed: Sensed, last_tau: Joints, dt: float
) -> bool:
    """Update `controller.integral`. Return True if it is adapting, and False if it is frozen or off."""
    params = controller.tuning
    regime = controller.regime
    observes = (
        params.disturbance_bandwidth > 0.0
        and controller.compensates
        and not (regime == Regime.REFLEX or (regime == Regime.LAW and params.yielding))
    )
    integrates = params.integral_rate > 0.0 and regime <= Regime.FORCE
    if controller.fresh or controller.abrupt or not (observes or integrates):
        controller.integral[:] = 0.0
        reset_dead_band(setup.model.n, controller.dead_band)
    if controller.fresh or regime == Regime.FORCE:
        return False
    if observes:
        _observe_disturbance(setup, controller, now, sensed, dt)
    elif integrates:
        _integrate(setup, controller, last_tau)
    return observes or integrates


@kernel
def _friction(setup: Setup, controller: Controller, ref: Reference, load: float, i: int) -> float:
    """The friction compensation of joint i.

    It uses the reference's speed, because noise in the measured speed would make it chatter. A hand-guided
    arm has only the measured speed. There the compensation builds up smoothly, and is scaled to leave some
    friction.
    """
    friction = setup.friction
    fraction = controller.tuning.friction_compensation
    if is_hand_guided(controller):
        dq = controller.arm.dq[i] if controller.regime == Regime.LAW else 0.0
        sliding = dq / math.sqrt(dq * dq + _SLIDING_SPEED * _SLIDING_SPEED)
        drag = friction.viscous[i] * dq + dry_friction(friction, i, dq, load) * sliding
    else:
        drag = friction_torque(friction, i, ref.dq[i], load) - friction.offset[i]
    return fraction * drag + friction.offset[i]


@kernel
def _add_client_effort(n: int, controller: Controller) -> None:
    terms = controller.arm.terms
    wrench = controller.push.wrench
    moment = add((wrench[3], wrench[4], wrench[5]), cross(vec(terms.frames.tool.origin), vec(wrench)))
    for i in range(n):
        controller.forcing[i] += controller.push.tau[i] + along_joint(terms.link[i], vec(wrench), moment)


@kernel
def _blend(setup: Setup, controller: Controller, last_tau: Joints, integrating: bool, dt: float) -> None:
    n = setup.model.n
    params = controller.tuning
    if controller.fresh or controller.abrupt:
        falls = controller.regime == Regime.LAW and omits_gravity(params)
        controller.blend = 1.0 if falls else 0.0
        for i in range(n):
            controller.step[i] = controller.arm.terms.bias[i]
    elif controller.rebase:
        controller.blend = 1.0
        for i in range(n):
            controller.step[i] = last_tau[i] - controller.skew[i] - controller.tau[i]
            if controller.reweighed and integrating:  # the integral carried what the model now carries
                limit = _max_integral(setup, params, i)
                before = controller.integral[i]
                controller.integral[i] = clamp(before + controller.step[i], -limit, limit)
                controller.step[i] -= controller.integral[i] - before
                controller.tau[i] += controller.integral[i] - before
    controller.fresh = controller.abrupt = controller.rebase = controller.reweighed = False
    if controller.blend > 0.0:
        for i in range(n):
            controller.tau[i] += controller.blend * controller.step[i]
        controller.blend -= dt / (_HOLD_BLEND_TIME if controller.firm else _BLEND_TIME)


@kernel
def _limit_braking_torque(setup: Setup, controller: Controller, ahead: Reference) -> None:
    """While the reference brakes, scale every joint's accelerating torque until all are within their limits.

    The arm then brakes a little less, in the same direction. If the guard cut one joint alone, the others'
    torque would throw the light joints about, and the feedback against that would saturate more of them.
    """
    n = setup.model.n
    tau = controller.tau
    power = 0.0
    fraction = 1.0
    for i in range(n):
        if setup.commissioning or (setup.geared and setup.has_pd[i]):
            return
        power += ahead.dq[i] * ahead.ddq[i]
        holding = controller.arm.terms.bias[i] + controller.integral[i]
        available = setup.limits.torque[i] - math.copysign(1.0, tau[i] - holding) * holding
        if fraction * abs(tau[i] - holding) > available:
            fraction = max(_MIN_BRAKING_FRACTION, available / abs(tau[i] - holding))
    if power < 0.0:
        for i in range(n):
            tau[i] -= (1.0 - fraction) * (tau[i] - controller.arm.terms.bias[i] - controller.integral[i])


@kernel
def _limit_torque_rate(setup: Setup, controller: Controller, guard: Guard) -> None:
    """Scale every joint's change of torque by the factor that the guard would apply to the steepest.

    If only that joint were rate-limited, the torque of the others would throw the light joints about.
    """
    n = setup.model.n
    tau = controller.tau
    fraction = 1.0
    for i in range(n):
        if setup.geared and setup.has_pd[i]:  # its damping must not wait for the others
            return
        change = abs(tau[i] + controller.skew[i] - guard.tau[i])
        step = guard.bounds.torque_rate[i] * setup.period
        if fraction * change > step:
            fraction = step / change
    for i in range(n):
        tau[i] -= (1.0 - fraction) * (tau[i] + controller.skew[i] - guard.tau[i])


@kernel
def _split_torque(setup: Setup, controller: Controller, sensed: Sensed, bounds: Bounds) -> None:
    """Send as feed-forward torque whatever the drives' own loops will not produce."""
    context = controller.arm
    demand = controller.demand
    for i in range(setup.model.n):
        moved = context.q[i] - sensed.q[i]
        gained = context.dq[i] - sensed.dq[i]
        counted = abs(controller.tau[i]) + abs(demand.kp[i] * moved) + abs(demand.kd[i] * gained)
        max_kp = max_drive_kp(setup, bounds, i, counted, demand.position[i] - sensed.q[i])
        demand.kp[i] = min(demand.kp[i], max_kp)
        error = demand.position[i] - context.q[i] if setup.geared else context.error[i]
        demand.torque[i] = controller.tau[i] - demand.kp[i] * error - demand.kd[i] * context.rate[i]
        controller.skew[i] = demand.kp[i] * moved + demand.kd[i] * gained
        controller.observer.spent[i] = context.terms.bias[i] + controller.skew[i]


@inline
def _limit_spring_torque(setup: Setup, controller: Controller) -> None:
    """Clamp the position error, to limit the spring's torque.

    A lightly damped spring that saturated the torque would leave none for damping, and would keep swinging.
    """
    error = controller.arm.error
    for i in range(setup.model.n):
        kp = joint_gains(setup, controller, i)[0]
        limit = _MAX_SPRING_TORQUE * setup.limits.torque[i]
        if kp * abs(error[i]) > limit:
            error[i] = math.copysign(limit / kp, error[i])


@kernel
def control(
    setup: Setup,
    controller: Controller,
    sensed: Sensed,
    now: Reference,
    ahead: Reference,
    guard: Guard,
    dt: float,
) -> None:
    """Compute this tick's drive command into `controller.demand`.

    `now` is the reference at the time of the measurement `sensed`, and `ahead` is the reference `setup.lead`
    later. `dt` is the time since the last tick, in seconds. The torque is the sum of the law's, friction
    compensation, the probe, the client's effort, and the integral or disturbance estimate.
    """
    n = setup.model.n
    context = controller.arm
    regime = _regime(controller)
    if regime != controller.regime or controller.fresh:
        controller.regime = regime
        controller.rebase = True
        if controller.firm:
            controller.gave_way = controller.pressing = False
    # Predict the state `setup.lead` from now, when the torque acts. Assume that the arm accelerates as the
    # reference does.
    for i in range(n):
        context.rate[i] = now.dq[i] - sensed.dq[i]
        context.error[i] = now.q[i] - sensed.q[i] + setup.lead * context.rate[i]
        context.q[i], context.dq[i] = ahead.q[i] - context.error[i], ahead.dq[i] - context.rate[i]
    evaluate(setup.model, context.q, context.dq, context.terms)
    if setup.geared and not is_compliant(controller):
        _limit_spring_torque(setup, controller)
    context.slowest = 1.0
    for i in range(n):
        context.forward[i] = context.feedback[i] = 0.0
    age_field(controller.field, controller.fresh)
    _run_law(setup, controller, ahead, dt)
    _set_drive_gains(setup, controller, ahead)

    compensating = _compensate(setup, controller, now, sensed, guard.tau, dt)
    controller.takes_over = False
    for i in range(n):
        load = context.terms.bias[i] + row_dot(n, context.terms.mass, i, ahead.ddq)
        controller.forcing[i] = context.forward[i] + _friction(setup, controller, ahead, load, i)
        controller.observer.friction_given[i] = _friction(setup, controller, now, load, i)
    controller.forcing[controller.probe_joint] += controller.probe
    if regime <= Regime.FORCE and controller.pushed:
        _add_client_effort(n, controller)
    for i in range(n):
        controller.tau[i] = controller.forcing[i] + context.feedback[i] + controller.integral[i]
    _blend(setup, controller, guard.tau, compensating, dt)
    if controller.firm and guard.primed:
        _limit_braking_torque(setup, controller, ahead)
        _limit_torque_rate(setup, controller, guard)
    _split_torque(setup, controller, sensed, guard.bounds)
