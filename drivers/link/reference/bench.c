/* A board for bench tests: link.c on a pseudo-terminal, with two flywheels for motors. It needs POSIX.
 *
 *     cc -std=c99 -o bench bench.c link.c && ./bench PATH
 *
 * It links the pseudo-terminal at PATH, and says so when it is ready.
 */
#define _XOPEN_SOURCE 600

#include "link.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#define AXES 2
#define INERTIA 0.05 /* kg m^2 */
#define STEP 0.0005  /* s */

static int port;
static volatile sig_atomic_t ending;

static void send_bytes(const uint8_t *bytes, size_t count) {
    ssize_t sent = write(port, bytes, count);
    (void)sent; /* bytes that do not fit are lost, as on a wire */
}

static const link_rating ratings[AXES] = {{5, 20, 0, 0.5f}, {5, 20, 0, 0.5f}};
static const link_board board = {"flywheels", AXES, LINK_HAS_PD, 0, ratings, send_bytes};

static void end(int number) { ending = number; }

static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static bool open_port(const char *path) {
    struct termios mode;
    int far_end; /* kept open, so that the port outlives each host */

    port = posix_openpt(O_RDWR | O_NOCTTY);
    if (port < 0 || grantpt(port) || unlockpt(port) || fcntl(port, F_SETFL, O_NONBLOCK)) return false;
    far_end = open(ptsname(port), O_RDWR | O_NOCTTY);
    if (far_end < 0 || tcgetattr(far_end, &mode)) return false;
    mode.c_iflag = mode.c_oflag = mode.c_lflag = 0;
    return !tcsetattr(far_end, TCSANOW, &mode) && !symlink(ptsname(port), path);
}

int main(int count, char **arguments) {
    static link_state state;
    double position[AXES] = {0}, velocity[AXES] = {0}, time = seconds();

    if (count != 2) {
        fprintf(stderr, "usage: bench PATH\n");
        return 2;
    }
    if (!open_port(arguments[1])) {
        perror(arguments[1]);
        return 1;
    }
    signal(SIGINT, end);
    signal(SIGTERM, end);
    link_init(&state, &board);
    state.power = true;
    state.volts = 24;
    printf("ready at %s\n", arguments[1]);
    fflush(stdout);

    while (!ending) {
        struct pollfd waiting = {0, POLLIN, 0};
        uint8_t bytes[512];
        ssize_t received;

        waiting.fd = port;
        poll(&waiting, 1, 5);
        for (double now = seconds(); time + STEP <= now; time += STEP) {
            link_update(&state, (uint32_t)(uint64_t)(1000 * time));
            for (unsigned i = 0; i < AXES; i++) {
                state.axis[i].torque = link_torque(&state, i);
                velocity[i] += STEP * state.axis[i].torque / INERTIA;
                position[i] += STEP * velocity[i];
                state.axis[i].position = (float)position[i];
                state.axis[i].velocity = (float)velocity[i];
            }
        }
        received = read(port, bytes, sizeof bytes);
        for (ssize_t k = 0; k < received; k++) link_receive(&state, bytes[k], (uint32_t)(uint64_t)(1000 * time));
    }
    unlink(arguments[1]);
    return 0;
}
