#include "link.h"

#include <math.h>
#include <string.h>

enum { HELLO = 1, POLL, ENABLE, SETPOINT, DAMP, RELEASE, CLEAR, DESCRIPTION = 0x81, STATE, REFUSAL };
enum { TAKEN, BAD_VERSION, BAD_KIND, BAD_LENGTH, BAD_VALUE, NOT_NOW, OLD };
enum { UNGREETED = 1, TRIPPED = 2, NO_POWER = 4 };
enum { HEAD = 4, CRC = 4, NAME = 16 };

typedef char float_has_32_bits[sizeof(float) == 4 ? 1 : -1];

/* Numbers are little-endian, whatever the processor is. */

static uint32_t get(const uint8_t *at, unsigned size) {
    uint32_t value = 0;
    while (size--) value = value << 8 | at[size];
    return value;
}

static uint8_t *put(uint8_t *at, uint32_t value, unsigned size) {
    for (; size--; value >>= 8) *at++ = (uint8_t)value;
    return at;
}

static float get_float(const uint8_t *at) {
    uint32_t bits = get(at, 4);
    float value;
    memcpy(&value, &bits, 4);
    return value;
}

static uint8_t *put_float(uint8_t *at, float value) {
    uint32_t bits;
    memcpy(&bits, &value, 4);
    return put(at, bits, 4);
}

/* Frames */

static uint32_t crc32(const uint8_t *bytes, size_t count) {
    uint32_t crc = 0xFFFFFFFFul;
    while (count--) {
        crc ^= *bytes++;
        for (int bit = 0; bit < 8; bit++) crc = crc & 1 ? crc >> 1 ^ 0xEDB88320ul : crc >> 1;
    }
    return ~crc;
}

/* In place. Returns the length, or 0 if the frame is malformed. */
static size_t unstuff(uint8_t *bytes, size_t count) {
    size_t from = 0, to = 0;
    while (from < count) {
        size_t run = bytes[from++] - 1u;
        if (run > count - from) return 0;
        memmove(bytes + to, bytes + from, run);
        from += run;
        to += run;
        if (run < 254 && from < count) bytes[to++] = 0;
    }
    return to;
}

/* Sends the message that is in `in`, up to `end`. The request's sequence number is still there. */
static void reply(link_state *link, uint8_t kind, uint8_t *end) {
    uint8_t *code = link->out + 1, *to = link->out + 2;
    link->in[0] = LINK_VERSION;
    link->in[1] = kind;
    end = put(end, crc32(link->in, (size_t)(end - link->in)), CRC);
    for (const uint8_t *from = link->in; from < end; from++) {
        if (*from) *to++ = *from;
        if (!*from || to - code == 255) {
            *code = (uint8_t)(to - code);
            code = to++;
        }
    }
    *code = (uint8_t)(to - code);
    link->out[0] = *to++ = 0;
    link->board->send(link->out, (size_t)(to - link->out));
}

/* Modes */

static bool has(const link_state *link, unsigned feature) { return (link->board->features & feature) != 0; }

static bool controlled(const link_state *link) { return link->mode == LINK_OPENING || link->mode == LINK_ON; }

static bool faulted(const link_state *link) {
    for (unsigned i = 0; i < link->board->axes; i++)
        if (link->latched[i]) return true;
    return false;
}

static void enter(link_state *link, link_mode mode, uint32_t now) {
    link->mode = mode;
    link->mode_since = now;
}

/* Ends control: through the brakes if there are any, otherwise straight to `unbraked`. */
static void let_go(link_state *link, link_mode unbraked, uint32_t now) {
    if (link->mode != LINK_OFF && link->mode != LINK_CLOSING)
        enter(link, has(link, LINK_HAS_BRAKES) ? LINK_CLOSING : unbraked, now);
}

void link_init(link_state *link, const link_board *board) {
    memset(link, 0, sizeof *link);
    link->board = board;
    for (unsigned i = 0; i < board->axes; i++) link->axis[i].temperature = LINK_NO_TEMPERATURE;
}

void link_update(link_state *link, uint32_t now) {
    for (unsigned i = 0; i < link->board->axes; i++) {
        const link_axis *axis = &link->axis[i];
        bool sane = isfinite(axis->position) && isfinite(axis->velocity);
        if (!link->latched[i]) link->latched[i] = sane ? axis->fault : (uint8_t)LINK_ENCODER;
    }
    if (controlled(link) && now - link->fed_at > link->watchdog_ms) link->tripped = true;
    if (link->tripped || faulted(link)) let_go(link, LINK_DAMPING, now);
    if (now - link->mode_since >= link->board->brake_ms) {
        if (link->mode == LINK_OPENING) enter(link, LINK_ON, now);
        if (link->mode == LINK_CLOSING) enter(link, LINK_OFF, now);
    }
    if (!link->power) link->mode = LINK_OFF;
}

bool link_energised(const link_state *link) { return link->mode != LINK_OFF; }

bool link_brakes_open(const link_state *link) { return link->mode == LINK_ON; }

float link_torque(const link_state *link, unsigned axis) {
    const link_setpoint *set = &link->setpoint[axis];
    const link_rating *rating = &link->board->rating[axis];
    float position = link->axis[axis].position, velocity = link->axis[axis].velocity;
    float torque = link->mode == LINK_DAMPING
        ? -rating->damping * velocity
        : set->torque + set->kp * (set->position - position) + set->kd * (set->velocity - velocity);
    if (link->mode == LINK_OFF || link->latched[axis] || isnan(torque)) return 0;
    return torque > rating->torque ? rating->torque : torque < -rating->torque ? -rating->torque : torque;
}

/* Requests */

static unsigned floats_an_axis(const link_state *link) { return has(link, LINK_HAS_PD) ? 5 : 1; }

static bool setpoints_valid(const link_state *link, const uint8_t *at) {
    for (unsigned i = 0; i < link->board->axes; i++)
        for (unsigned k = 0; k < floats_an_axis(link); k++, at += 4)
            if (!isfinite(get_float(at)) || (k >= 3 && get_float(at) < 0)) return false;
    return true;
}

static void take_setpoints(link_state *link, const uint8_t *at, uint32_t now) {
    for (unsigned i = 0; i < link->board->axes; i++, at += 4 * floats_an_axis(link)) {
        link_setpoint *set = &link->setpoint[i];
        set->torque = get_float(at);
        if (!has(link, LINK_HAS_PD)) continue;
        set->position = get_float(at + 4);
        set->velocity = get_float(at + 8);
        set->kp = get_float(at + 12);
        set->kd = get_float(at + 16);
    }
    link->fed_at = now;
}

static uint8_t obey(link_state *link, size_t length, uint32_t now) {
    const uint8_t kind = link->in[1], *body = link->in + HEAD;
    const uint16_t sequence = (uint16_t)get(link->in + 2, 2), ahead = (uint16_t)(sequence - link->sequence);
    const size_t setpoints = 4u * floats_an_axis(link) * link->board->axes;

    if (link->in[0] != LINK_VERSION) return BAD_VERSION;
    if (kind < HELLO || kind > CLEAR) return BAD_KIND;
    if (length != (kind == ENABLE ? 2 + setpoints : kind == SETPOINT ? setpoints : 0)) return BAD_LENGTH;
    if (kind != HELLO && (ahead == 0 || ahead >= 0x8000)) {
        if (kind == ENABLE || kind == SETPOINT || kind == CLEAR) return OLD;
    } else {
        link->sequence = sequence;
    }

    switch (kind) {
    case HELLO:
        link->greeted = true;
        let_go(link, LINK_DAMPING, now);
        break;
    case ENABLE:
        if (get(body, 2) == 0 || !setpoints_valid(link, body + 2)) return BAD_VALUE;
        if (!link->greeted || !link->power || link->tripped || faulted(link) || link->mode == LINK_CLOSING)
            return NOT_NOW;
        link->watchdog_ms = (uint16_t)get(body, 2);
        take_setpoints(link, body + 2, now);
        if (!controlled(link)) enter(link, has(link, LINK_HAS_BRAKES) ? LINK_OPENING : LINK_ON, now);
        break;
    case SETPOINT:
        if (!setpoints_valid(link, body)) return BAD_VALUE;
        if (controlled(link)) take_setpoints(link, body, now);
        break;
    case DAMP:
        let_go(link, LINK_DAMPING, now);
        break;
    case RELEASE:
        let_go(link, LINK_OFF, now);
        break;
    case CLEAR:
        link->tripped = false;
        memset(link->latched, 0, sizeof link->latched);
        break;
    default:
        break;
    }
    return TAKEN;
}

static uint8_t *put_description(const link_board *board, uint8_t *at) {
    const char *letter = board->name;
    *at++ = board->axes;
    *at++ = board->features;
    at = put(at, board->brake_ms, 2);
    for (unsigned k = 0; k < NAME; k++) *at++ = *letter ? (uint8_t)*letter++ : 0;
    for (unsigned i = 0; i < board->axes; i++) {
        at = put_float(at, board->rating[i].torque);
        at = put_float(at, board->rating[i].speed);
        at = put_float(at, board->rating[i].turn);
    }
    return at;
}

static uint8_t *put_state(const link_state *link, uint8_t *at) {
    *at++ = (uint8_t)link->mode;
    *at++ = (uint8_t)((link->greeted ? 0 : UNGREETED) | (link->tripped ? TRIPPED : 0) |
                      (link->power ? 0 : NO_POWER));
    at = put(at, link->watchdog_ms, 2);
    at = put(at, link->volts > 0 && link->volts < 655 ? (uint32_t)(link->volts * 100 + 0.5f) : 0, 2);
    for (unsigned i = 0; i < link->board->axes; i++) {
        const link_axis *axis = &link->axis[i];
        at = put_float(at, isfinite(axis->position) ? axis->position : 0);
        at = put_float(at, isfinite(axis->velocity) ? axis->velocity : 0);
        at = put_float(at, isfinite(axis->torque) ? axis->torque : 0);
        *at++ = (uint8_t)axis->temperature;
        *at++ = link->latched[i];
    }
    return at;
}

void link_receive(link_state *link, uint8_t byte, uint32_t now) {
    uint8_t *body = link->in + HEAD, refusal;
    size_t length;

    if (byte) {
        if (link->filled < LINK_BUFFER) link->in[link->filled++] = byte;
        return;
    }
    length = link->filled < LINK_BUFFER ? unstuff(link->in, link->filled) : 0;
    link->filled = 0;
    if (length < HEAD + CRC || crc32(link->in, length - CRC) != get(link->in + length - CRC, CRC)) return;
    if (link->in[1] & 0x80) return; /* a reply of our own, echoed by the wiring */

    link_update(link, now); /* a setpoint that comes after the timeout must find the watchdog tripped */
    refusal = obey(link, length - HEAD - CRC, now);
    link_update(link, now);
    if (refusal != TAKEN)
        reply(link, REFUSAL, put(body, refusal, 1));
    else if (link->in[1] == HELLO)
        reply(link, DESCRIPTION, put_description(link->board, body));
    else
        reply(link, STATE, put_state(link, body));
}
