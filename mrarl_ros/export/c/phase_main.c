/* An example: the calls that a drive's firmware makes, in their order.
 *
 * The two functions at the top stand for your hardware. They read one line for each period from
 * the standard input, with the signals in the order of `mrarl_phase_measurement`. They print the
 * command. `make run` feeds them example_input.txt, the first samples of a simulated run.
 */
#include <stdio.h>

#include "mrarl.h"

static bool read_numbers(double *numbers, int count) {
    for (int k = 0; k < count; k++)
        if (scanf("%lf", numbers + k) != 1) return false;
    return true;
}

static bool wait_for_measurement(mrarl_phase_measurement *m) {
    m->elapsed = 0.0;
    return read_numbers(m->i_s, 3) && read_numbers(m->i_r, 3) && read_numbers(&m->angle, 1) &&
           read_numbers(&m->u_dc, 1) && read_numbers(m->u_s, 3) && read_numbers(m->u_g, 3) &&
           read_numbers(&m->breaker_closed, 1) && read_numbers(&m->fault, 1);
}

static void apply(mrarl_phase_output output) {
    const double *s = output.duty_s, *r = output.duty_r;
    printf("%-14s contactor %-6s ", output.stage, output.breaker ? "closed" : "open");
    if (output.enable)
        printf("stator %.4f %.4f %.4f  rotor %.4f %.4f %.4f\n", s[0], s[1], s[2], r[0], r[1], r[2]);
    else
        printf("pulses off\n");
}

int main(void) {
    static mrarl_drive drive; /* too large for a small stack */
    if (!mrarl_init(&drive, &mrarl_initial_image)) {
        fprintf(stderr, "image.c is damaged, or is from another export\n");
        return 1;
    }
    mrarl_set_torque(&drive, 0.0, 0.0);

    mrarl_phase_measurement measurement;
    while (wait_for_measurement(&measurement)) apply(mrarl_step_phases(&drive, &measurement));

    mrarl_diagnostic found[MRARL_DIAGNOSTIC_KINDS];
    for (int k = 0, count = mrarl_read_diagnostics(&drive, found); k < count; k++)
        printf("%s since %.3f s %s\n", found[k].key, found[k].since, found[k].cause);

    /* Never just cease to step: frozen duty ratios are a DC voltage. */
    mrarl_stop(&drive);
    mrarl_phase_output output;
    do {
        output = mrarl_step_phases(&drive, wait_for_measurement(&measurement) ? &measurement : NULL);
        apply(output);
    } while (output.state == MRARL_STOPPING);
    return 0;
}
