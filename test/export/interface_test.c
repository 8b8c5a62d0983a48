/* Uses mrarl.h as a user would, rightly and wrongly. It prints what test_export.py compares. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "mrarl.h"

static mrarl_drive drive, other;
static mrarl_image image;

int main(void) {
    mrarl_measurement quiet = {{0.0}, {0.0}, true, NAN, 0.0};
    image = mrarl_initial_image;
    image.words[100] ^= 1;
    printf("damaged %d\n", mrarl_init(&drive, &image));
    mrarl_stop(&drive), mrarl_reset(&drive), mrarl_read_estimate(&drive);
    printf("damaged_runs %d\n", mrarl_set_torque(&drive, 0, 0) || mrarl_step(&drive, &quiet).enable);
    image = mrarl_initial_image;
    image.fingerprint++;
    printf("foreign %d\n", mrarl_init(&drive, &image));

    mrarl_init(&drive, &mrarl_initial_image);
    printf("Lm %.17g\n", mrarl_read_estimate(&drive).value.Lm);
    printf("R2_deviation %.17g\n", mrarl_read_estimate(&drive).standard_deviation.R2);
    printf("good %d\n", mrarl_set_torque(&drive, 1, 0.5) && mrarl_set_currents(&drive, quiet.currents));
    printf("bad %d\n", mrarl_set_torque(&drive, NAN, 0.5) || mrarl_set_torque(&drive, 1, 0) ||
                           mrarl_set_torque(&drive, 0, -1) ||
                           mrarl_set_currents(&drive, (double[]){0, 0, INFINITY, 0}));

    for (int k = 0; k < 5; k++) mrarl_step(&drive, &quiet);
    other = drive;
    const mrarl_output ours = mrarl_step(&drive, &quiet);
    memset(&drive, 0, sizeof drive);
    const mrarl_output moved = mrarl_step(&other, &quiet);
    printf("moved %d\n", ours.enable && !memcmp(ours.voltages, moved.voltages, sizeof ours.voltages));

    quiet.currents[0] = 1e3;
    printf("state %d\n", mrarl_step(&other, &quiet).state);
    mrarl_diagnostic found[MRARL_DIAGNOSTIC_KINDS];
    if (mrarl_read_diagnostics(&other, found))
        printf("%s %d %.3f %s\n", found[0].key, found[0].level, found[0].since, found[0].cause);
    return 0;
}
