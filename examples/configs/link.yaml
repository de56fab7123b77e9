# Two flywheels on a board that speaks armd's link protocol (docs/link.md).
#
# To try it without hardware, start a simulated board with either of these commands:
#   armd emulate examples/configs/link.yaml
#   cc -std=c99 -o bench drivers/link/reference/*.c && ./bench examples/configs/link.port
version: 1
name: flywheels
model:
  dh: modified
  links:   # the second wheel is mounted on the first at a right angle, so neither disturbs the other
    - {name: pan, position: [-3, 3], mass: 1, inertia: {xx: 0.02, yy: 0.02, zz: 0.025}}
    - {name: tilt, alpha: 1.5707963267948966, position: [-3, 3],
       mass: 1, inertia: {xx: 0.025, yy: 0.025, zz: 0.05}}

rate: 500
limits: {velocity: 3, acceleration: 20, torque: 4}   # must not exceed the board's own ratings
joints:   # the part of the stiffness and damping that the board's own fast PD loop provides
  pan: {kp: 10, kd: 1}
  tilt: {kp: 10, kd: 1}
controller: {law: computed_torque, omega: 20}

driver:
  type: link
  port: link.port   # relative to this file. A real board is at a path such as /dev/ttyACM0.
  baud: 1000000     # a board with native USB ignores it, but armd calculates the bus load from it
  pd: true          # `pd` and `brakes` must match the description that the board sends
  brakes: false
  watchdog: 0.2     # seconds without a setpoint, after which the board damps by itself
  motors:
    pan: {id: 0}    # the board's axes are numbered from 0
    tilt: {id: 1}   # add `turn: 6.283185` for an encoder that loses its count of whole turns without power
