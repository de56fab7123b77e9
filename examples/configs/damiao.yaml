# A six-joint arm with a gripper, on seven Damiao motors and one classic CAN bus. The dimensions, masses
# and friction are illustrative: replace `model` with your arm's URDF. Then follow docs/bring-up.md.
#
# To try it without hardware, set `bus` to {interface: slcan, channel: can.pty}, and run
# `armd emulate` on this file.
version: 1
name: damiao-arm
model:
  dh: modified
  links:   # at zero the arm points straight ahead, and a positive angle raises it
    - {name: waist, d: 0.07, position: [-2.6, 2.6],
       mass: 0.45, com: [0, 0, -0.01], inertia: {xx: 0.0004, yy: 0.0004, zz: 0.0003}}
    - {name: shoulder, alpha: 1.5707963267948966, position: [0, 3.1],
       mass: 1.2, com: [0.14, 0, 0], inertia: {xx: 0.0008, yy: 0.014, zz: 0.014}}
    - {name: elbow, a: 0.26, position: [-3, 0.2],
       mass: 0.9, com: [0.13, 0, 0], inertia: {xx: 0.0006, yy: 0.007, zz: 0.007}}
    - {name: wrist_pitch, a: 0.25, position: [-1.6, 1.6],
       mass: 0.45, com: [0.05, 0, 0], inertia: {xx: 0.0003, yy: 0.0004, zz: 0.0004}}
    - {name: wrist_yaw, a: 0.07, alpha: -1.5707963267948966, theta: 1.5707963267948966, position: [-1.6, 1.6],
       mass: 0.35, com: [0, -0.03, 0], inertia: {xx: 0.0002, yy: 0.0002, zz: 0.0002}}
    - {name: wrist_roll, alpha: 1.5707963267948966, d: 0.05, position: [-2.1, 2.1],
       mass: 0.5, com: [0, 0, 0.04], inertia: {xx: 0.0008, yy: 0.0008, zz: 0.0005}}
    - {name: fingertips, joint: fixed, d: 0.13}

rate: 400   # seven motors need 1.89 ms of bus time per cycle. For 1000 Hz, use CAN FD
limits: {velocity: 2.5, acceleration: 8, torque: 25}

# A Damiao accounts for its built-in gearbox, so `gear_ratio` stays 1. Each motor's `model`, below,
# supplies its joint's rotor inertia, friction and drive gains.
# `armd calibrate` finds each `sign` and `offset`.
joints:
  waist: {sign: 1, offset: 0}
  shoulder: {sign: -1, offset: 3.1}
  elbow: {sign: 1, offset: -3}
  wrist_pitch: {sign: 1, offset: 0, torque: 7}
  wrist_yaw: {sign: 1, offset: 0, torque: 7}
  wrist_roll: {sign: 1, offset: 0, torque: 7}

home: [0, 1.9, -1.9, 0, 0, 0]
park: [0, 3.05, -2.95, 0, 0, 0]   # folded onto its support. These motors have no brakes

# The opening is in metres, and the effort in newtons. The jaws open 25 mm per radian of the motor.
gripper: {position: [0, 0.07], velocity: 0.1, effort: 40, gear_ratio: 40}

driver:
  type: damiao
  bus: {interface: socketcan, channel: can0, bitrate: 1000000}   # add `data_bitrate: 5000000` for CAN FD
  watchdog: 0.2   # seconds without a command, after which each motor disables itself
  motors:         # at start-up, armd checks the ranges of each `model` against the motor
    waist: {id: 1, model: DM4340}
    shoulder: {id: 2, model: DM4340}
    elbow: {id: 3, model: DM4340}
    wrist_pitch: {id: 4, model: DM4310}
    wrist_yaw: {id: 5, model: DM4310}
    wrist_roll: {id: 6, model: DM4310}
    gripper: {id: 7, model: DM4310}
