/* An example: the calls that a drive's firmware makes, in their order.
 *
 * The two functions at the top stand for your hardware. They read one line for each period from
 * the standard input: four currents, four applied voltages and the speed. They print the command.
 * `make run` feeds them example_input.txt, the first samples of a simulated run.
 */
#include <stdio.h>

#include "mrarl.h"

static bool wait_for_measurement(mrarl_measurement *m) {
    double *i = m->currents, *u = m->applied;
    m->has_applied = true;
    m->elapsed = 0.0;
    return scanf("%lf %lf %lf %lf %lf %lf %lf %lf %lf", i, i + 1, i + 2, i + 3, u, u + 1, u + 2,
                 u + 3, &m->speed) == 9;
}

static void apply(mrarl_output output) {
    const double *u = output.voltages;
    if (output.enable)
        printf("%10.4f %10.4f %10.4f %10.4f V\n", u[0], u[1], u[2], u[3]);
    else
        printf("pulses off\n");
}

int main(void) {
    static mrarl_drive drive; /* too large for a small stack */
    if (!mrarl_init(&drive, &mrarl_initial_image)) {
        fprintf(stderr, "image.c is damaged, or is from another export\n");
        return 1;
    }
    mrarl_set_torque(&drive, 0.0, MRARL_ON_GRID ? 0.0 : MRARL_RATED_FLUX);

    mrarl_measurement measurement;
    while (wait_for_measurement(&measurement)) apply(mrarl_step(&drive, &measurement));

    const mrarl_estimate estimate = mrarl_read_estimate(&drive);
    printf("R1 = %g +- %g ohm\n", estimate.value.R1, estimate.standard_deviation.R1);
    mrarl_diagnostic found[MRARL_DIAGNOSTIC_KINDS];
    for (int k = 0, count = mrarl_read_diagnostics(&drive, found); k < count; k++)
        printf("%s since %.3f s %s\n", found[k].key, found[k].since, found[k].cause);

    /* Never just cease to step: the converter would keep its last voltage. */
    mrarl_stop(&drive);
    mrarl_output output;
    do {
        output = mrarl_step(&drive, wait_for_measurement(&measurement) ? &measurement : NULL);
        apply(output);
    } while (output.state == MRARL_STOPPING);
    return 0;
}
