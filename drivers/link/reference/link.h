/* The board's end of armd's link protocol, version 1, as docs/link.md specifies it.
 *
 * C99, with no heap and no operating system. `float` must be IEEE 754 single precision.
 *
 * Fill in a `link_board`, call `link_init`, and then, for ever and from one context:
 *
 *     write the measurements into `link.axis[i]`, `link.volts` and `link.power`
 *     link_receive(&link, byte, now) for each byte that has arrived
 *     link_update(&link, now)
 *     drive the power stage from `link_energised` and `link_torque`, and the brakes from `link_brakes_open`
 *
 * `now` counts milliseconds, and may wrap. The watchdog runs in `link_update`, so guard this loop
 * with the microcontroller's own watchdog.
 */
#ifndef ARMD_LINK_H
#define ARMD_LINK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define LINK_VERSION 1
#ifndef LINK_MOST_AXES
#define LINK_MOST_AXES 16 /* lower it to save memory */
#endif
#define LINK_BUFFER (36 + 20 * LINK_MOST_AXES)
#define LINK_NO_TEMPERATURE (-128)

enum { LINK_HAS_PD = 1, LINK_HAS_BRAKES = 2 };

enum {
    LINK_OVERCURRENT = 1,
    LINK_OVERHEATED,
    LINK_UNDERVOLTAGE,
    LINK_OVERVOLTAGE,
    LINK_ENCODER,
    LINK_POWER_STAGE,
    LINK_LIMIT_SWITCH
};

typedef enum { LINK_OFF, LINK_OPENING, LINK_ON, LINK_CLOSING, LINK_DAMPING } link_mode;

typedef struct {
    float torque, speed; /* the maxima, in N m and rad/s, or N and m/s */
    float turn;          /* after power-up the position is known only up to multiples of this; or 0 */
    float damping;       /* N m s/rad, for when control is lost */
} link_rating;

typedef struct {
    const char *name; /* ASCII; 16 characters are sent */
    uint8_t axes;     /* 1 to LINK_MOST_AXES */
    uint8_t features;
    uint16_t brake_ms; /* for torque to build up, and for the brakes to close */
    const link_rating *rating;
    /* Must copy the bytes, and must not wait: drop them if there is no room. */
    void (*send)(const uint8_t *bytes, size_t count);
} link_board;

typedef struct {
    float position, velocity, torque;
    int8_t temperature; /* degrees Celsius */
    uint8_t fault;      /* what is wrong now, or 0 */
} link_axis;

typedef struct {
    float torque, position, velocity, kp, kd;
} link_setpoint;

typedef struct {
    /* Written by your firmware. */
    link_axis axis[LINK_MOST_AXES];
    float volts; /* or 0, if not measured */
    bool power;  /* the motors have their supply */

    /* Private to the protocol. */
    const link_board *board;
    link_mode mode;
    link_setpoint setpoint[LINK_MOST_AXES];
    uint8_t latched[LINK_MOST_AXES];
    bool greeted, tripped;
    uint16_t sequence, watchdog_ms;
    uint32_t fed_at, mode_since;
    size_t filled;
    uint8_t in[LINK_BUFFER], out[LINK_BUFFER];
} link_state;

void link_init(link_state *link, const link_board *board);
void link_receive(link_state *link, uint8_t byte, uint32_t now);
void link_update(link_state *link, uint32_t now);

bool link_energised(const link_state *link);
bool link_brakes_open(const link_state *link);
float link_torque(const link_state *link, unsigned axis);

#ifdef __cplusplus
}
#endif

#endif
