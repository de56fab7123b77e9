/* link.c as a library for ctypes: the test owns the time and the measurements. */
#include "link.h"

#include <string.h>

static link_state state;
static link_rating ratings[LINK_MOST_AXES];
static link_board board;
static uint8_t *said;
static size_t said_count;

static void keep(const uint8_t *bytes, size_t count) {
    memcpy(said + said_count, bytes, count);
    said_count += count;
}

void start(int axes, int features, int brake_ms, float torque, float speed, float damping) {
    for (int i = 0; i < axes; i++) ratings[i] = (link_rating){torque, speed, 0, damping};
    board = (link_board){"armd emulate", (uint8_t)axes, (uint8_t)features, (uint16_t)brake_ms, ratings, keep};
    link_init(&state, &board);
    state.volts = 24;
    state.power = true;
}

void measure(int i, float position, float velocity, float torque, int temperature, int fault) {
    state.axis[i] = (link_axis){position, velocity, torque, (int8_t)temperature, (uint8_t)fault};
}

int run(uint32_t now, int power, const uint8_t *bytes, int count, uint8_t *answers) {
    said = answers;
    said_count = 0;
    state.power = power != 0;
    link_update(&state, now);
    for (int k = 0; k < count; k++) link_receive(&state, bytes[k], now);
    return (int)said_count;
}

float torque(int i) { return link_torque(&state, (unsigned)i); }
int energised(void) { return link_energised(&state); }
int brakes_open(void) { return link_brakes_open(&state); }
