/* `make check`: replay the recorded samples, and compare the outputs with Python's. */
#include <stdio.h>
#include <string.h>

#include "check.h"

#if MRARL_PHASES
#define TOLERANCE 1e-9
#define UNIT "of the period"
#else
#define TOLERANCE (1e-9 * MRARL_RATED_VOLTAGE)
#define UNIT "V"
#endif
#define UNUSED 0x5a /* the bytes of scratch memory that no kernel has written */

static mrarl_drive drive;

static double largest_error(const double *found, const double *recorded, int count) {
    double worst = 0.0;
    for (int i = 0; i < count; i++) {
        const double error = fabs(found[i] - recorded[i]);
        worst = isnan(error) ? (double)INFINITY : fmax(worst, error);
    }
    return worst;
}

/* Return the largest error of a voltage or a duty ratio, or infinity if another output differs. */
static double replay(const recorded_step *step) {
    if (step->action == SET_TORQUE) mrarl_set_torque(&drive, step->setpoint[0], step->setpoint[1]);
    if (step->action == STOP) mrarl_stop(&drive);
    if (step->action == RESET) mrarl_reset(&drive);
#if MRARL_PHASES
    const mrarl_phase_output output = mrarl_step_phases(&drive, step->measured ? &step->measurement : NULL);
    if (output.breaker != step->output.breaker || strcmp(output.stage, step->output.stage)) return INFINITY;
    const double error = fmax(largest_error(output.duty_s, step->output.duty_s, 3),
                              largest_error(output.duty_r, step->output.duty_r, 3));
#else
    const mrarl_output output = mrarl_step(&drive, step->measured ? &step->measurement : NULL);
    const double error = largest_error(output.voltages, step->output.voltages, 4);
#endif
    return output.enable == step->output.enable && output.state == step->output.state ? error : (double)INFINITY;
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
        printf("%-28s %5d samples, largest error %.1e " UNIT "\n", one->title, one->count, worst);
        passed = passed && worst <= TOLERANCE;
    }
    unsigned long used = sizeof drive.scratch;
    while (used > 0 && ((const unsigned char *)drive.scratch)[used - 1] == UNUSED) used--;
    printf("scratch memory: %lu of %lu bytes\n", used, (unsigned long)sizeof drive.scratch);
    printf("%s: the tolerance is %.1e " UNIT "\n", passed ? "passed" : "FAILED", TOLERANCE);
    return !passed;
}
