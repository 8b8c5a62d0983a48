/* Calls that `make check` does not make. Each line of output is a name and a result. */
#include <math.h>
#include <stdio.h>

#include "mrarl.h"

int main(void) {
    static mrarl_drive drive;
    printf("blocked %d\n", !mrarl_step_phases(&drive, NULL).enable);
    mrarl_init(&drive, &mrarl_initial_image);
    printf("power %d\n", mrarl_set_power(&drive, -1000.0, 0.0));
    printf("nan %d\n", mrarl_set_torque(&drive, NAN, 0.0));
    printf("speed_without_inertia %d\n", mrarl_set_speed(&drive, 100.0, 0.0));
    printf("Lm %.17g\n", mrarl_read_estimate(&drive).value.Lm);

    const mrarl_phase_measurement m = {{0.0}, {900.0, -900.0, NAN}, 0.0, 600.0, {0.0}, {0.0}, NAN, NAN, 0.0};
    printf("stage %s\n", mrarl_step_phases(&drive, &m).stage);
    mrarl_diagnostic found[MRARL_DIAGNOSTIC_KINDS];
    const int count = mrarl_read_diagnostics(&drive, found);
    printf("found %d %s %s %s %.0f\n", count, found[0].key, found[0].cause, found[1].key, found[1].detail);
    return 0;
}
