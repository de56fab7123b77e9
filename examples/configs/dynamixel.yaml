# A four-joint desk arm with a gripper, on five Dynamixel XM430-W350 servos. The dimensions, masses
# and friction are illustrative: replace them with your arm's. Then follow docs/bring-up.md.
#
# To try it without hardware, set `port` to a free path such as arm.port, and run
# `armd emulate` on this file.
version: 1
name: desk-arm
model:
  dh: modified
  links:   # at zero the arm points straight ahead, and a positive angle raises it
    - {name: waist, d: 0.08, position: [-2.6, 2.6],
       mass: 0.11, com: [0, 0, -0.01], inertia: {xx: 0.00004, yy: 0.00004, zz: 0.00002}}
    - {name: shoulder, alpha: 1.5707963267948966, position: [-0.1, 2.8],
       mass: 0.14, com: [0.10, 0, 0], inertia: {xx: 0.00004, yy: 0.0003, zz: 0.0003}}
    - {name: elbow, a: 0.13, position: [-2.7, 1.5],
       mass: 0.13, com: [0.09, 0, 0], inertia: {xx: 0.00003, yy: 0.0002, zz: 0.0002}}
    - {name: wrist, a: 0.125, position: [-1.8, 1.8],
       mass: 0.2, com: [0.06, 0, 0], inertia: {xx: 0.0002, yy: 0.0003, zz: 0.0004}}
    - {name: fingertips, joint: fixed, a: 0.12}

rate: 250   # five servos need 1.8 ms of bus time per cycle at 1 Mbaud, and USB adds about 1 ms
limits: {velocity: 2, acceleration: 6, torque: 3}

# A Dynamixel measures at its output shaft, so `gear_ratio` stays 1. Each servo's `model`, below, supplies
# its joint's rotor inertia and friction. `armd calibrate` finds each `sign` and `offset`.
joints:
  waist: {sign: 1, offset: -3.1416}
  shoulder: {sign: -1, offset: 4.7124}
  elbow: {sign: -1, offset: 1.5708}
  wrist: {sign: -1, offset: 3.1416}

home: [0, 1.57, -1.57, 0]
park: [0, 2.7, -2.6, -1.6]   # folded onto its support, where it can be left without torque

# The opening is in metres, and the effort in newtons. The jaws open 25 mm per radian of the motor.
gripper: {position: [0, 0.04], velocity: 0.05, effort: 20, gear_ratio: 40, offset: -0.06}

driver:
  type: dynamixel
  port: /dev/ttyUSB0   # a path under /dev/serial/by-id stays the same from one start to the next
  baud: 1000000        # servos ship at 57600 baud with id 1: set both with DYNAMIXEL Wizard
  watchdog: 0.1        # seconds without a packet, after which each servo stops by itself
  motors:
    waist: {id: 1, model: XM430-W350}
    shoulder: {id: 2, model: XM430-W350}
    elbow: {id: 3, model: XM430-W350}
    wrist: {id: 4, model: XM430-W350}   # add `torque_constant`, in N·m/A, once you have measured it
    gripper: {id: 5, model: XM430-W350}
