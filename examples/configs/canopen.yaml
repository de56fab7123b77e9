# A three-joint arm on CiA 402 drives, with 100:1 gears and holding brakes. The dimensions, masses and
# friction are illustrative. First use the manufacturer's tool to set each drive's node id and bit rate,
# and to tune its current loop.
#
# To try it without hardware, set `bus` to {interface: slcan, channel: can.pty}, and run
# `armd emulate` on this file.
version: 1
name: canopen-arm
model:
  dh: modified
  links:   # at zero the arm points straight ahead, and a positive angle raises it
    - {name: waist, d: 0.15, position: [-3, 3], mass: 3, inertia: {xx: 0.01, yy: 0.01, zz: 0.008}}
    - {name: shoulder, alpha: 1.5707963267948966, position: [-0.2, 3], mass: 4, com: [0.22, 0, 0],
       inertia: {xx: 0.008, yy: 0.1, zz: 0.1}}
    - {name: elbow, a: 0.4, position: [-2.6, 2.6], mass: 2, com: [0.18, 0, 0],
       inertia: {xx: 0.003, yy: 0.03, zz: 0.03}}
    - {name: flange, joint: fixed, a: 0.35}

rate: 500   # armd sends the period to the drives, and some accept only whole milliseconds
limits: {velocity: 1.5, acceleration: 5, torque: 60}

# The drives measure at the motor, so `gear_ratio` includes all gears.
# `armd calibrate` finds `sign` and `offset`.
joints:
  waist: {gear_ratio: 100, sign: 1, offset: 0, rotor_inertia: 5e-5, viscous: 4, coulomb: 2}
  shoulder: {gear_ratio: 100, sign: -1, offset: 1.5708, rotor_inertia: 5e-5, viscous: 4, coulomb: 2}
  elbow: {gear_ratio: 100, sign: 1, offset: 0, rotor_inertia: 5e-5, viscous: 4, coulomb: 2}

home: [0, 1.2, -1.5]

driver:
  type: canopen
  bus: {interface: socketcan, channel: can0, bitrate: 1000000}
  watchdog: 0.1     # seconds without armd's heartbeat, after which each drive makes a quick stop
  brake_time: 0.1   # seconds that the slowest brake takes to close
  motors:           # at start-up, armd checks the counts and the rated torque against the drive
    waist: {id: 1, counts_per_turn: 131072, rated_torque: 0.5, brake: true}
    shoulder: {id: 2, counts_per_turn: 131072, rated_torque: 0.5, brake: true}
    elbow: {id: 3, counts_per_turn: 131072, rated_torque: 0.5, brake: true}
