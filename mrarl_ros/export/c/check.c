/* `make check`: replay the recorded samples, and compare the outputs with Python's. */
#include <stdio.h>
#include <string.h>

#include "check.h"

#define TOLERANCE (1e-9 * MRARL_RATED_VOLTAGE)
#define UNUSED 0x5a /* the bytes of scratch memory that no kernel has written */

static mrarl_drive drive;

/* Return the largest error of a voltage, or infinity if `enable` or the state differs. */
static double replay(const recorded_step *step) {
    if (step->action == SET_TORQUE) mrarl_set_torque(&drive, step->setpoint[0], step->setpoint[1]);
    if (step->action == STOP) mrarl_stop(&drive);
    if (step->action == RESET) mrarl_reset(&drive);
    const mrarl_output output = mrarl_step(&drive, step->measured ? &step->measurement : NULL);
    if (output.enable != step->output.enable || output.state != step->output.state) return INFINITY;
    double worst = 0.0;
    for (int i = 0; i < 4; i++) {
        const double error = fabs(output.voltages[i] - step->output.voltages[i]);
        worst = isnan(error) ? (double)INFINITY : fmax(worst, error);
    }
    return worst;
}

int main(void) {
    if (!mrarl_init(&drive, &mrarl_initial_image)) {
        printf("FAILED: image.c is damaged, or is from another export\n");
        return 1;
    }
    memset(drive.scratch, UNUSED, sizeof drive.scratch);
    bool passed = true;
    for (const excerpt *one = excerpts; one->title; one++) {
        if (one != excerpts) memcpy(drive.state, one->start, sizeof drive.state);
        double worst = 0.0;
        for (int k = 0; k < one->count; k++) worst = fmax(worst, replay(&one->steps[k]));
        mrarl_read_estimate(&drive);
        printf("%-28s %5d samples, largest error %.1e V\n", one->title, one->count, worst);
        passed = passed && worst <= TOLERANCE;
    }
    unsigned long used = sizeof drive.scratch;
    while (used > 0 && ((const unsigned char *)drive.scratch)[used - 1] == UNUSED) used--;
    printf("scratch memory: %lu of %lu bytes\n", used, (unsigned long)sizeof drive.scratch);
    printf("%s: the tolerance is %.1e V\n", passed ? "passed" : "FAILED", TOLERANCE);
    return !passed;
}
