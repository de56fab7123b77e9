# A two-joint arm that turns in the horizontal plane, on two ODrives with 5:1 belts. The dimensions, masses
# and friction are illustrative. Calibrate each motor and encoder with ODrive's own tool first.
#
# To try it without hardware, set `bus` to {interface: slcan, channel: can.pty}, uncomment `accept_risks`
# below, and run `armd emulate` on this file.
version: 1
name: odrive-arm
model:
  dh: modified
  links:
    - {name: shoulder, position: [-2.5, 2.5], mass: 1.5, com: [0.15, 0, 0],
       inertia: {xx: 0.001, yy: 0.015, zz: 0.015}}
    - {name: elbow, a: 0.3, position: [-2.5, 2.5], mass: 0.8, com: [0.12, 0, 0],
       inertia: {xx: 0.0004, yy: 0.005, zz: 0.005}}
    - {name: tip, joint: fixed, a: 0.25}

rate: 500
limits: {velocity: 3, acceleration: 10, torque: 8}

# An ODrive measures at the motor, so `gear_ratio` includes the belts. `armd calibrate` finds `sign` and
# `offset`. They stay valid only if the drive knows its absolute position at power-up, over all the motor
# turns in the joint's range.
joints:
  shoulder: {gear_ratio: 5, sign: 1, offset: 0, rotor_inertia: 0.0002, viscous: 0.02, coulomb: 0.05}
  elbow: {gear_ratio: 5, sign: -1, offset: 0, rotor_inertia: 0.0002, viscous: 0.02, coulomb: 0.05}

home: [0.4, 0.9]
park: [0, 2.3]

driver:
  type: odrive
  firmware: 0.6   # with 0.5, give each motor its encoder's `cpr`
  bus: {interface: socketcan, channel: can0, bitrate: 1000000}   # set each drive to the same bit rate
  watchdog: 0.1
  # To arm a drive's watchdog, armd needs parameter numbers that change with each firmware release. Give
  # each motor `endpoints: flat_endpoints.json`, using the file for its firmware and hardware. Without it,
  # armd refuses to enable the arm, unless you accept that a drive keeps its last torque if the host dies:
  # accept_risks: [no_watchdog]
  motors:
    shoulder: {id: 0, torque: 2}   # N·m at the motor: its current limit times its torque constant
    elbow: {id: 1, torque: 2}
